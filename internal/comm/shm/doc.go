// Package shm is what the processes of one host have in common: a segment of
// shared memory with an allocator for each rank, bells to sleep on, and cores.
package shm

// Libcollio is MPI-IO for C, Fortran and Python programs: a shared library that
// defines every MPI_File function over package mpiio. Build it with
// "make libcollio"; docs/existing-codes.md says how to use it.
//
// A call passes through three layers.
//
//   - front/ is the only part that the dynamic linker sees. It exports the MPI
//     names, finds the host's MPI library, and starts Go's runtime in MPI_Init.
//   - The C files here hold what must work without Go: file handles, error
//     handlers, statuses and requests. Error handlers run only after Go has
//     returned, so they may throw or jump.
//   - The Go files translate arguments and call mpiio, one crossing for each call.
//
// Go code here sees the program's memory as slices and pointers. That is sound
// because the memory is not Go's to move or free, and MPI obliges the program
// to keep it until the call, or its request, completes. C never holds a pointer
// to Go's memory: files and datatypes cross as numbers.
package main

// Package acceptance holds the tests and benchmarks that run the storage service
// as real collio processes: a server, and movers that join it over loopback.
// They build the program, and so have the tag clients.
package acceptance

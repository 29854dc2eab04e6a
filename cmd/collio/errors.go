package main

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/collio/collio/internal/base/page"
)

// rankVariables are where launchers put a process's rank, in order of trust:
// inside a Slurm job, mpirun's processes inherit the rank of their daemon.
var rankVariables = []string{"OMPI_COMM_WORLD_RANK", "MV2_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "SLURM_PROCID"}

// printOnce prints the error that ends the command. Under a launcher every
// process has the same one, from the same arguments or from transport.Run, so
// only the first prints it.
func printOnce(err error) {
	if firstProcess() {
		// A message may have lines and tabs of its own, but no other controls.
		for line := range strings.SplitSeq("collio: "+strings.TrimRight(err.Error(), "\n"), "\n") {
			fmt.Fprintln(os.Stderr, page.Printable(strings.ReplaceAll(line, "\t", "    ")))
		}
		return
	}
	// A launcher kills the job when one process fails, so give the first time
	// to speak.
	time.Sleep(time.Second)
}

func firstProcess() bool {
	if strings.TrimSpace(os.Getenv("COLLIO_TRANSPORT")) != "" {
		return true // each process is a job of its own
	}
	for _, name := range rankVariables {
		if rank := os.Getenv(name); rank != "" {
			return rank == "0"
		}
	}
	return true
}

// errorLines gives each of the errors that were joined a line, on which a file's
// name cannot command the terminal.
func errorLines(err error) (lines []string) {
	if joined, ok := err.(interface{ Unwrap() []error }); ok && errors.Join(joined.Unwrap()...).Error() == err.Error() {
		for _, err := range joined.Unwrap() {
			lines = append(lines, errorLines(err)...)
		}
		return lines
	}
	return []string{page.Printable(err.Error())}
}

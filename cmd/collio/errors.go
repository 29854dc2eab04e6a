package main

import (
	"fmt"
	"os"
	"strings"
	"time"
)

// rankVariables are where launchers put a process's rank, in order of trust:
// inside a Slurm job, mpirun's processes inherit the rank of their daemon.
var rankVariables = []string{"OMPI_COMM_WORLD_RANK", "MV2_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "SLURM_PROCID"}

// printOnce prints the error that ends the command. Under a launcher every
// process has the same one, from the same arguments or from transport.Run, so
// only the first prints it.
func printOnce(err error) {
	if firstProcess() {
		fmt.Fprintln(os.Stderr, "collio:", err)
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

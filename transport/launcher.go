package transport

import (
	"fmt"
	"strconv"
	"strings"
)

// launcher is what the environment tells of how this process was started.
type launcher struct {
	evidence string // the variable that gave it away; empty if there is no launcher
	ranks    int    // the job has at least so many
	ignored  bool   // the user asks for goroutine ranks
}

// launcherSigns are in order of trust: inside a Slurm job, mpirun's processes
// also inherit the variables of the step that started its daemons.
var launcherSigns = []struct {
	name  string
	add   int // 1 if the variable is a rank and not a count
	least int // fewer ranks than this are no sign of MPI
}{
	{"OMPI_COMM_WORLD_SIZE", 0, 1}, // Open MPI
	{"MV2_COMM_WORLD_SIZE", 0, 1},  // MVAPICH
	{"PMI_SIZE", 0, 1},             // MPICH, Intel MPI, srun --mpi=pmi2
	{"MPI_LOCALNRANKS", 0, 1},      // MPICH with -pmi-port
	{"SLURM_STEP_NUM_TASKS", 0, 2}, // srun; a step of one may be just a shell
	{"PMIX_RANK", 1, 1},            // other PMIx launchers
	{"PMI_RANK", 1, 1},             // other PMI launchers
}

func detectLauncher(getenv func(string) string) (launcher, error) {
	switch choice := getenv("COLLIO_TRANSPORT"); strings.ToLower(strings.TrimSpace(choice)) {
	case "":
	case "goroutines":
		return launcher{ignored: true}, nil
	default:
		return launcher{}, fmt.Errorf("COLLIO_TRANSPORT is %q: set it to goroutines, or unset it", choice)
	}
	for _, sign := range launcherSigns {
		value := getenv(sign.name)
		if n, err := strconv.Atoi(value); err == nil && n+sign.add >= sign.least {
			return launcher{evidence: sign.name + "=" + value, ranks: n + sign.add}, nil
		}
	}
	return launcher{}, nil
}

const buildAdvice = `build it with -tags mpi for Open MPI, with -tags "mpi mpich" for MPICH, ` +
	`or with CC=mpicc and -tags "mpi mpicc" for any other MPI (the collio command comes so built as collio-openmpi and collio-mpich)`

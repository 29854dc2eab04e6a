package transport

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestDetectLauncher(t *testing.T) {
	type env = map[string]string
	for name, c := range map[string]struct {
		env   env
		ranks int
	}{
		"none":                    {nil, 0},
		"Open MPI":                {env{"OMPI_COMM_WORLD_SIZE": "4", "PMIX_RANK": "0"}, 4},
		"MPICH":                   {env{"PMI_SIZE": "4", "MPI_LOCALNRANKS": "2"}, 4},
		"srun":                    {env{"SLURM_STEP_NUM_TASKS": "6"}, 6},
		"a batch script":          {env{"SLURM_NTASKS": "6"}, 0},
		"a shell from srun":       {env{"SLURM_STEP_NUM_TASKS": "1"}, 0},
		"mpirun inside Slurm":     {env{"SLURM_STEP_NUM_TASKS": "6", "OMPI_COMM_WORLD_SIZE": "1"}, 1},
		"only a rank":             {env{"PMIX_RANK": "2"}, 3},
		"nonsense":                {env{"PMI_SIZE": "many"}, 0},
		"goroutines all the same": {env{"PMI_SIZE": "4", "COLLIO_TRANSPORT": " Goroutines"}, 0},
	} {
		l, err := detectLauncher(func(key string) string { return c.env[key] })
		require.NoError(t, err, name)
		require.Equal(t, c.ranks, l.ranks, name)
	}
	_, err := detectLauncher(func(string) string { return "pigeons" })
	require.ErrorContains(t, err, `COLLIO_TRANSPORT is "pigeons"`)
}

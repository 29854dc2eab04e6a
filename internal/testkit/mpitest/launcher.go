package mpitest

import (
	"fmt"
	"os/exec"
	"runtime"
	"strings"
)

// MPI is an implementation of MPI.
type MPI int

// The implementations that tests can launch.
const (
	OpenMPI MPI = iota + 1
	MPICH
)

func (m MPI) String() string {
	if m == MPICH {
		return "MPICH"
	}
	return "Open MPI"
}

// Other returns the implementation that m is not.
func (m MPI) Other() MPI { return OpenMPI + MPICH - m }

// Tags returns the build tags for m, as go build's -tags takes them.
func (m MPI) Tags() string {
	if m == MPICH {
		return "mpi,mpich"
	}
	return "mpi"
}

// Compiler returns the C compiler wrapper of m: Debian's name for it, or else mpicc.
func (m MPI) Compiler() string {
	name := "mpicc.openmpi"
	if m == MPICH {
		name = "mpicc.mpich"
	}
	if _, err := exec.LookPath(name); err != nil {
		return "mpicc"
	}
	return name
}

// launcher prefers the names under which Debian installs both side by side.
func (m MPI) launcher() (string, error) {
	name, signs := "mpiexec.openmpi", []string{"Open MPI", "OpenRTE"}
	if m == MPICH {
		name, signs = "mpiexec.hydra", []string{"HYDRA"}
	}
	if path, err := exec.LookPath(name); err == nil {
		return path, nil
	}
	version, _ := exec.Command("mpiexec", "--version").CombinedOutput() // if that fails, no sign matches
	for _, sign := range signs {
		if strings.Contains(string(version), sign) {
			return "mpiexec", nil
		}
	}
	return "", fmt.Errorf("this test needs %v, but neither %s nor its mpiexec is on PATH", m, name)
}

func (m MPI) options(bind bool) []string {
	switch {
	case m == MPICH && bind:
		return []string{"-launcher", "fork", "-hosts", "127.0.0.1", "-localhost", "127.0.0.1", "-bind-to", "hwthread"}
	case m == MPICH:
		return []string{"-launcher", "fork", "-hosts", "127.0.0.1", "-localhost", "127.0.0.1"}
	case bind:
		return []string{"--oversubscribe", "--use-hwthread-cpus", "--bind-to", "hwthread:overload-allowed"}
	}
	return []string{"--oversubscribe", "--bind-to", "none"}
}

// localEnvironment keeps both implementations off the network. A program may
// belong to another than its launcher, so it always has the settings of both.
func localEnvironment() []string {
	loopback := "lo"
	if runtime.GOOS == "darwin" {
		loopback = "lo0"
	}
	return []string{
		"OMPI_ALLOW_RUN_AS_ROOT=1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1",
		"OMPI_MCA_pml=ob1", "OMPI_MCA_btl=self,vader", "OMPI_MCA_oob_tcp_if_include=" + loopback,
		"UCX_TLS=self,sm", "FI_PROVIDER=tcp", "FI_TCP_IFACE=" + loopback,
	}
}

//go:build big && mpi

package fabric_test

import (
	"testing"

	"github.com/collio/collio/internal/testkit/mpitest"
)

func TestBigMessageOnMPI(t *testing.T) {
	if launch(t, mpitest.Job{Ranks: 2}) {
		bigMessage.test(t, mpiRanks)
	}
}

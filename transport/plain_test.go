//go:build !mpi

package transport_test

import (
	"context"
	"errors"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/transport"
)

func TestAPlainBuildRefusesALauncher(t *testing.T) {
	t.Setenv("OMPI_COMM_WORLD_SIZE", "4")
	err := transport.Run(t.Context(), 2, func(context.Context, transport.Comm) error { return errors.New("it ran") })
	require.ErrorContains(t, err, "OMPI_COMM_WORLD_SIZE=4")
	require.ErrorContains(t, err, "-tags mpi")
}

//go:build mpi && clients

package main

import (
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/hsm/client"
	"github.com/collio/collio/internal/hsm/hsmtest"
	"github.com/collio/collio/storage"
)

func TestHDF5OnTheStorageService(t *testing.T) {
	s := hsmtest.Start(t, hsmtest.Options{Movers: 4})
	s.Setenv()
	flags := strings.Fields(command(t, "", "pkg-config", "--cflags", "--libs", "hdf5-openmpi"))
	got := openMPI.preloaded(t, openMPI.compile(t, "with_hdf5_prefix.c", append(flags, "-DPREFIX="+strconv.Quote(s.Prefix))...))

	names := []string{"closed.h5", "abandoned.h5"}
	for _, name := range names {
		f, err := s.Client().Open(t.Context(), client.Ref{Path: "/" + name}, client.OpenOptions{Options: storage.Options{Read: true}})
		require.NoError(t, err)
		size, err := f.Size(t.Context())
		require.NoError(t, err)
		data := make([]byte, size)
		_, err = f.At(t.Context()).ReadAt(data, 0)
		require.NoError(t, err)
		require.NoError(t, f.Close(t.Context()))
		require.NoError(t, os.WriteFile(filepath.Join(got.dir, name), data, 0o666))
	}
	sameHDF5(t, openMPI.native(t, openMPI.compile(t, "with_hdf5.c", flags...)), got, names...)
}

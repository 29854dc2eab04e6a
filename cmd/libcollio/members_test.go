//go:build mpi && clients

package main

import (
	"encoding/binary"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/testkit/s3test"
)

func TestMembersOfAnArchiveOnCeph(t *testing.T) {
	ceph := s3test.Ceph(t)
	onBoth(t, func(t *testing.T, h *host) {
		name, dir := ceph.Use(t)+"run.tar", t.TempDir()
		h.preloaded(t, h.compile(t, "members.c"), name)

		require.NoError(t, os.WriteFile(filepath.Join(dir, "run.tar"), ceph.Curl(t, name), 0o600))
		command(t, dir, "tar", "xf", "run.tar")
		require.NoFileExists(t, filepath.Join(dir, "gone"))
		for rank := range h.ranks {
			member := fmt.Sprint("ranks/", rank)
			text, err := os.ReadFile(filepath.Join(dir, member))
			require.NoError(t, err)
			require.Equal(t, member, string(text))
		}
		field, err := os.ReadFile(filepath.Join(dir, "field"))
		require.NoError(t, err)
		require.Len(t, field, h.ranks*20_000*4)
		for i := range len(field) / 4 {
			if got := binary.NativeEndian.Uint32(field[4*i:]); got != uint32(i+1) {
				t.Fatalf("value %d of the member is %d", i, got)
			}
		}
	})
}

//go:build mpi && clients

package main

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/advisor/catalogue"
	"github.com/collio/collio/internal/testkit/mpitest"
)

func TestAdviceAtOpen(t *testing.T) {
	onBoth(t, func(t *testing.T, h *host) {
		const ranks = 2
		dir := t.TempDir()
		path, program := filepath.Join(dir, "catalogue.db"), h.compile(t, "advisor.c")
		c, err := catalogue.OpenAt(t.Context(), path, true)
		require.NoError(t, err)
		use := catalogue.Use{Name: filepath.Join(dir, "dump-*"), Ranks: ranks, Processes: true, Writing: true}
		require.NoError(t, c.PutAdvice(t.Context(), use, map[string]string{"cb_buffer_size": "640KiB"}))
		require.NoError(t, c.Close())
		open := func() string {
			env := append(h.preload(t), catalogue.Variable+"="+path)
			return h.launch(t, mpitest.Job{Ranks: ranks}, env, program, filepath.Join(dir, "dump-1")).usedCollio(t).output
		}
		require.Contains(t, open(), "in force: cb_buffer_size 655360")

		require.NoError(t, os.WriteFile(path, []byte("These are not the pages of a database."), 0o600))
		require.Regexp(t, "in force: collio_unused .*collio_advise", open())
	})
}

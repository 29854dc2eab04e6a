//go:build mpi && clients

package main

import (
	"encoding/binary"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/base/wire"
	"github.com/collio/collio/internal/ionode"
	"github.com/collio/collio/internal/ionode/ionodetest"
)

func TestIONodes(t *testing.T) {
	onBoth(t, func(t *testing.T, h *host) {
		c := ionodetest.Start(t, 2, ionode.Config{})
		h.preloaded(t, h.compile(t, "ionode.c"), c.Name("a"))

		data, err := os.ReadFile(filepath.Join(c.Root, "a"))
		require.NoError(t, err)
		require.Len(t, data, h.ranks*100*3000*4)
		for i := range len(data) / 4 {
			if got := binary.NativeEndian.Uint32(data[4*i:]); got != uint32(i) {
				t.Fatalf("value %d of the file is %d", i, got)
			}
		}
		for _, node := range c.Nodes {
			require.Positive(t, node.Stats().BytesWritten)
			require.Positive(t, node.Stats().Locks.Grants)
		}
	})
}

func TestAnIONodeThatDiesIsAnErrorNotASignal(t *testing.T) {
	collio := filepath.Join(t.TempDir(), "collio")
	command(t, "../..", "go", "build", "-o", collio, "./cmd/collio")
	onBoth(t, func(t *testing.T, h *host) {
		tokenFile := filepath.Join(t.TempDir(), "token")
		daemon := exec.Command(collio, "ionode", "--root", t.TempDir(), "--token-file", tokenFile, "--listen", ":0")
		out, err := daemon.StdoutPipe()
		require.NoError(t, err)
		require.NoError(t, daemon.Start())
		t.Cleanup(func() {
			_ = daemon.Process.Kill() // the program has, if all went well
			_ = daemon.Wait()
		})
		var address string
		_, err = fmt.Fscanf(out, "listening on %s\n", &address)
		require.NoError(t, err)
		token, err := os.ReadFile(tokenFile)
		require.NoError(t, err)
		t.Setenv(wire.EnvToken, strings.TrimSpace(string(token)))
		h.preloaded(t, h.compile(t, "ionode.c"), "ionode://"+address+"/a", strconv.Itoa(daemon.Process.Pid))
	})
}

//go:build mpi

package datatype_test

import (
	"bufio"
	"context"
	"encoding/hex"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/layout/datatype/typetest"
)

// oracle is testdata/oracle.c running as a lone MPI process.
type oracle struct {
	host    string // "openmpi" or "mpich"
	in      io.Writer
	out     *bufio.Reader
	defined int
}

// hostType is a type in the oracle, as its MPI measures it.
type hostType struct {
	id                                   int
	size, lb, extent, trueLB, trueExtent int64
}

func startOracle(t *testing.T, host string) *oracle {
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Minute)
	t.Cleanup(cancel)
	program := filepath.Join(t.TempDir(), "oracle")
	output, err := exec.CommandContext(ctx, "mpicc."+host, "-o", program, "testdata/oracle.c").CombinedOutput()
	require.NoError(t, err, "%s", output)

	cmd := exec.CommandContext(ctx, program)
	// One process needs no daemon and no network.
	cmd.Env = append(os.Environ(), "OMPI_MCA_ess_singleton_isolated=1", "OMPI_MCA_pml=ob1", "OMPI_MCA_btl=self", "UCX_TLS=self")
	cmd.Stderr = os.Stderr
	in, err := cmd.StdinPipe()
	require.NoError(t, err)
	out, err := cmd.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, cmd.Start())
	t.Cleanup(func() {
		in.Close()
		assert.NoError(t, cmd.Wait())
	})
	return &oracle{host: host, in: in, out: bufio.NewReader(out)}
}

func (o *oracle) ask(t require.TestingT, words ...any) string {
	_, err := fmt.Fprintln(o.in, words...)
	require.NoError(t, err)
	answer, err := o.out.ReadString('\n')
	require.NoError(t, err, "%s gave no answer to %.200s", o.host, fmt.Sprintln(words...))
	return strings.TrimSpace(answer)
}

func (o *oracle) askBytes(t require.TestingT, data []byte, words ...any) []byte {
	answer, err := hex.DecodeString(strings.TrimPrefix(o.ask(t, append(words, len(data), hex.EncodeToString(data))...), "="))
	require.NoError(t, err)
	return answer
}

func (o *oracle) reset(t require.TestingT) {
	require.Equal(t, "ok", o.ask(t, "reset"))
	o.defined = 0
}

func (o *oracle) define(t require.TestingT, words ...any) hostType {
	h := hostType{id: o.defined}
	o.defined++
	_, err := fmt.Sscan(o.ask(t, words...), &h.size, &h.lb, &h.extent, &h.trueLB, &h.trueExtent)
	require.NoError(t, err)
	return h
}

func (o *oracle) construct(t require.TestingT, r typetest.Recipe, parts []hostType) hostType {
	words := []any{r.Op, len(parts)}
	for _, p := range parts {
		words = append(words, p.id)
	}
	words = append(words, len(r.Args))
	for _, list := range r.Args {
		words = append(words, len(list))
		for _, v := range list {
			words = append(words, v)
		}
	}
	return o.define(t, words...)
}

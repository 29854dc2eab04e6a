//go:build clients

package acceptance

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/collio/collio/internal/hsm/client"
	"github.com/collio/collio/internal/tools/bench"
	"github.com/collio/collio/storage"
)

// moved returns the file data that the movers have written and read.
func (s *site) moved() (written, read int64) {
	for _, d := range s.status().GetDevices() {
		require.Positive(s.t, d.GetBytesWritten(), "device %d", d.GetDevice())
		written, read = written+d.GetBytesWritten(), read+d.GetBytesRead()
	}
	return written, read
}

// The benchmark checks every value, both through views and by reading the file in order.
func TestEveryPatternThroughFourMovers(t *testing.T) {
	s := startSite(t, 4)
	run := func(size string, patterns ...string) (total int64) {
		for _, pattern := range patterns {
			cmd := collio(t, "bench", "--pattern", pattern, "--ranks", "16", "--reps", "1", "--size", size, "--json",
				"--hint", "striping_unit=256KiB", "--file", s.name(pattern))
			var complaints bytes.Buffer
			cmd.Stderr = &complaints
			out, err := cmd.Output()
			require.NoError(t, err, "%s", &complaints)
			var result bench.Result
			require.NoError(t, json.Unmarshal(out, &result))
			require.Equal(t, 16, result.Ranks)
			total += result.Bytes
		}
		return total
	}
	total := run("4MiB", bench.PatternNames()...)
	written, read := s.moved()
	require.GreaterOrEqual(t, written, total)
	require.GreaterOrEqual(t, read, 2*total)

	// Control traffic goes with the number of calls. With large calls it is too little to hold the data.
	before := s.status().GetControlBytes()
	total = run("32MiB", "block3d")
	control := s.status().GetControlBytes() - before
	t.Logf("%d bytes on the control path for a file of %d, written once and read twice", control, total)
	require.Positive(t, control)
	require.Less(t, control, total/200)
}

// content is the same for the same seed.
func content(seed uint64, n int) []byte {
	data := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{byte(seed), byte(seed >> 8), byte(seed >> 16), byte(seed >> 24), byte(seed >> 32)}).Read(data)
	return data
}

func whole(data []byte, offset int64) storage.IOD {
	return storage.IOD{Memory: [][]byte{data}, File: []storage.Extent{{Offset: offset, Length: int64(len(data))}}}
}

// crowd has n clients, each with connections of its own, open a file. Once all have,
// each writes, syncs and reads back size bytes.
func (s *site) crowd(ctx context.Context, n, size int) error {
	options, err := client.FromEnvironment()
	if err != nil {
		return err
	}
	files := make([]*client.File, n)
	var opening, working errgroup.Group
	for i := range files {
		opening.Go(func() error {
			own := options
			own.Timeout = hang + time.Duration(i) // clients with equal options share connections
			c, err := client.Dial(s.server.address, own)
			if err != nil {
				return err
			}
			defer c.Close()
			files[i], err = c.Open(ctx, client.Ref{Path: fmt.Sprint("/client", i)},
				client.OpenOptions{Options: storage.Options{Read: true, Write: true, Create: true, StripeSize: int64(size / 4)}})
			return err
		})
	}
	err = opening.Wait()
	if got := s.status().GetConnections(); err == nil && got < int64(n) {
		err = fmt.Errorf("%d clients have only %d connections", n, got)
	}
	for i, f := range files {
		if f == nil {
			continue
		}
		working.Go(func() error {
			want, got := content(uint64(i), size), make([]byte, size)
			_, writeErr := f.WriteList(ctx, whole(want, 0))
			syncErr := f.Sync(ctx)
			_, readErr := f.ReadList(ctx, whole(got, 0))
			err := errors.Join(writeErr, syncErr, readErr, f.Close(ctx))
			if err == nil && !bytes.Equal(want, got) {
				err = fmt.Errorf("client %d read other bytes than it wrote: %w", i, fs.ErrInvalid)
			}
			return err
		})
	}
	return errors.Join(err, working.Wait())
}

func TestTwoHundredClients(t *testing.T) {
	require.NoError(t, startSite(t, 4).crowd(t.Context(), 200, 64<<10))
}

package service_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/collio/collio/internal/hsm/client"
	"github.com/collio/collio/internal/hsm/control"
	"github.com/collio/collio/internal/hsm/hsmtest"
	"github.com/collio/collio/storage"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var background = context.Background()

// noise returns bytes that are never zero, so that they cannot pass for a hole.
func noise(seed uint64, n int) []byte {
	b, r := make([]byte, n), rand.New(rand.NewPCG(seed, 0))
	for i := range b {
		b[i] = byte(r.Uint32()%255 + 1)
	}
	return b
}

func striped(width int, block int64) client.OpenOptions {
	return client.OpenOptions{Options: storage.Options{Read: true, Write: true, Create: true, StripeCount: width, StripeSize: block}}
}

// openPath returns a file that is closed, whatever its state, when the test ends.
func openPath(t testing.TB, c *client.Client, path string, o client.OpenOptions) *client.File {
	t.Helper()
	f, err := c.Open(background, client.Ref{Path: path}, o)
	require.NoError(t, err)
	t.Cleanup(func() { f.Close(background) })
	return f
}

func writeAt(f *client.File, data []byte, offset int64) error {
	_, err := f.At(background).WriteAt(data, offset)
	return err
}

func putFile(t testing.TB, c *client.Client, path string, data []byte, o client.OpenOptions) {
	t.Helper()
	f := openPath(t, c, path, o)
	require.NoError(t, writeAt(f, data, 0))
	require.NoError(t, f.Close(background))
}

func fetch(c *client.Client, path string) ([]byte, error) {
	f, err := c.Open(background, client.Ref{Path: path}, client.OpenOptions{Options: storage.Options{Read: true}})
	if err != nil {
		return nil, err
	}
	defer f.Close(background)
	size, err := f.Size(background)
	if err != nil {
		return nil, err
	}
	b := bytes.Repeat([]byte{0xee}, int(size)+1) // so that a hole which is not cleared shows
	n, err := f.At(background).ReadAt(b, 0)
	if !errors.Is(err, io.EOF) {
		return nil, errors.Join(err, errors.New("the file did not end at its size"))
	}
	return b[:n], nil
}

func mustHold(t testing.TB, c *client.Client, path string, want []byte) {
	t.Helper()
	got, err := fetch(c, path)
	require.NoError(t, err, path)
	require.Equal(t, len(want), len(got), "the size of %s", path)
	if bytes.Equal(got, want) {
		return
	}
	for i := range want {
		if got[i] != want[i] {
			t.Fatalf("byte %d of %s is %#x, and should be %#x", i, path, got[i], want[i])
		}
	}
}

func statusOf(t testing.TB, s *hsmtest.Service) *control.StatusReply {
	t.Helper()
	status, err := s.Status(background)
	require.NoError(t, err)
	return status
}

// mustWasteNothing demands that the simulated disks hold only their labels and the
// records of files.
func mustWasteNothing(t testing.TB, s *hsmtest.Service) (used int64) {
	t.Helper()
	const label = 4096
	require.NoError(t, s.Settle(background))
	for _, d := range statusOf(t, s).Devices {
		used += d.Used
	}
	var taken int64
	for _, d := range s.Disks {
		space, err := d.Space()
		require.NoError(t, err)
		taken += space.Total - space.Free - label
	}
	require.Equal(t, used, taken, "bytes in records, and bytes taken on the disks")
	return used
}

// rawData makes Data calls one at a time, as a client that then dies would.
func rawData(t testing.TB, s *hsmtest.Service) control.DataClient {
	t.Helper()
	conn, err := control.Dial(s.Address, s.Token, nil)
	require.NoError(t, err)
	t.Cleanup(func() { conn.Close() })
	return control.NewDataClient(conn)
}

// eventually waits for something that background work brings about.
func eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !done(); time.Sleep(time.Millisecond) {
		require.True(t, time.Now().Before(deadline), "still waiting for %s", what)
	}
}

// reconnect returns a client once it has noticed that the server restarted.
func reconnect(t testing.TB, s *hsmtest.Service) *client.Client {
	t.Helper()
	c := s.Client()
	eventually(t, "a connection", func() bool {
		_, err := c.Who(background)
		return err == nil
	})
	return c
}

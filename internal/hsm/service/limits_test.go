package service_test

import (
	"errors"
	"io"
	"math"
	"net"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/collio/collio/internal/base/wire"
	"github.com/collio/collio/internal/hsm/client"
	"github.com/collio/collio/internal/hsm/config"
	"github.com/collio/collio/internal/hsm/control"
	"github.com/collio/collio/internal/hsm/hsmtest"
	"github.com/collio/collio/internal/hsm/service"
	"github.com/collio/collio/internal/ionode/ionodetest"
	"github.com/collio/collio/storage"
)

func startLimited(t *testing.T, set func(*config.Limits)) *hsmtest.Service {
	settings := config.Default()
	set(&settings.Limits)
	return hsmtest.Start(t, hsmtest.Options{Simulated: true, Config: settings})
}

func TestBadRequests(t *testing.T) {
	t.Parallel()
	s := startLimited(t, func(l *config.Limits) { l.OpenFiles = 2 })
	d := rawData(t, s)
	writer, err := d.Open(background, &control.OpenRequest{Path: "/f", Write: true, Create: true})
	require.NoError(t, err)
	_, err = d.Open(background, &control.OpenRequest{Path: "/f", Read: true, Truncate: true})
	require.ErrorIs(t, err, syscall.EINVAL)
	reader, err := d.Open(background, &control.OpenRequest{Path: "/f", Read: true})
	require.NoError(t, err)
	_, err = d.Open(background, &control.OpenRequest{Path: "/f", Read: true})
	require.ErrorIs(t, err, syscall.ENFILE)
	_, err = d.Open(background, &control.OpenRequest{Path: strings.Repeat("x", control.MaxMessage)})
	require.ErrorContains(t, err, "larger than max")

	w, r := writer.Handle, reader.Handle
	for i, c := range []struct {
		request *control.PlanRequest
		want    syscall.Errno
	}{
		{&control.PlanRequest{Handle: w, Write: true, Extents: []int64{0}}, syscall.EINVAL},
		{&control.PlanRequest{Handle: w, Write: true, Extents: []int64{-1, 1}}, syscall.EINVAL},
		{&control.PlanRequest{Handle: w, Write: true, Extents: []int64{1, math.MaxInt64}}, syscall.EINVAL},
		{&control.PlanRequest{Handle: w, Write: true, Extents: []int64{1 << 62, 1}}, syscall.EFBIG},
		{&control.PlanRequest{Handle: r, Extents: make([]int64, 2*control.MaxExtents+2)}, syscall.EINVAL},
		{&control.PlanRequest{Handle: r, Write: true}, syscall.EBADF},
		{&control.PlanRequest{Handle: w}, syscall.EBADF},
		{&control.PlanRequest{}, syscall.ESTALE},
	} {
		_, err := d.Plan(background, c.request)
		require.ErrorIs(t, err, c.want, "case %d", i)
	}
	_, err = d.Commit(background, &control.CommitRequest{Handle: w, Transfer: 1})
	require.ErrorIs(t, err, syscall.EINVAL)
	_, err = d.Truncate(background, &control.TruncateRequest{Handle: w, Size: -1})
	require.ErrorIs(t, err, syscall.EINVAL)
	_, err = d.Publish(background, &control.HandleRequest{Handle: w})
	require.ErrorIs(t, err, syscall.EINVAL)

	// Closing gives back what was planned and never committed.
	_, err = d.Plan(background, &control.PlanRequest{Handle: w, Write: true, Extents: []int64{0, 1 << 20}})
	require.NoError(t, err)
	size, err := d.Close(background, &control.HandleRequest{Handle: w})
	require.NoError(t, err)
	require.Zero(t, size.Size)
}

func TestOpenFilesAreLimitedForEachUser(t *testing.T) {
	t.Parallel()
	s := startLimited(t, func(l *config.Limits) { l.OpenFilesPerUser = 2 })
	admin := s.Client()
	token, err := admin.AddUser(background, "u1", false)
	require.NoError(t, err)
	c := s.ClientAs(token)
	putFile(t, c, "/f", nil, striped(1, 0))
	require.NoError(t, c.Copy(background, "/f", "/g", storage.Options{}))
	require.ErrorIs(t, c.Copy(background, "/f", "/no/g", storage.Options{}), syscall.ENOENT)

	first := openPath(t, c, "/f", striped(1, 0))
	openPath(t, c, "/f", striped(1, 0))
	_, err = c.Open(background, client.Ref{Path: "/new"}, striped(1, 0))
	require.ErrorIs(t, err, syscall.EMFILE)
	_, err = admin.Stat(background, client.Ref{Path: "/new"})
	require.ErrorIs(t, err, syscall.ENOENT)
	openPath(t, admin, "/f", striped(1, 0))
	require.NoError(t, first.Close(background))
	openPath(t, c, "/new", striped(1, 0))
}

func TestLargeListsTakeSeveralPlans(t *testing.T) {
	if testing.Short() {
		t.Skip("it has one caller, and cannot be made smaller")
	}
	t.Parallel()
	s := hsmtest.Start(t, hsmtest.Options{Movers: 2, Simulated: true})
	c := s.Client()
	const count = control.MaxExtents + 100
	data, want := noise(1, count), make([]byte, 2*count-1)
	d := storage.IOD{Memory: [][]byte{data}}
	for i := range count {
		d.File, want[2*i] = append(d.File, storage.Extent{Offset: int64(2 * i), Length: 1}), data[i]
	}
	f := openPath(t, c, "/f", striped(2, 512))
	_, err := f.WriteList(background, d)
	require.NoError(t, err)
	require.NoError(t, c.Copy(background, "/f", "/g", storage.Options{}))
	mustHold(t, c, "/f", want)
	mustHold(t, c, "/g", want)
}

func TestRateLimit(t *testing.T) {
	t.Parallel()
	s := startLimited(t, func(l *config.Limits) { l.CallsPerSecond = 2 })
	c := s.Client()
	var group errgroup.Group
	for range 100 {
		group.Go(func() error {
			_, err := c.Who(background)
			return err
		})
	}
	require.ErrorIs(t, group.Wait(), syscall.EAGAIN)
}

func TestConnectionLimit(t *testing.T) {
	s := startLimited(t, func(l *config.Limits) { l.Connections = 1 })
	admitted := func() (net.Conn, bool) {
		c, err := net.Dial("tcp", s.Address)
		require.NoError(t, err)
		require.NoError(t, c.SetDeadline(time.Now().Add(time.Minute)))
		_, err = c.Read(make([]byte, 1)) // an HTTP/2 server speaks first
		require.True(t, err == nil || errors.Is(err, io.EOF), err)
		return c, err == nil
	}
	first, ok := admitted()
	require.True(t, ok)
	second, ok := admitted()
	require.False(t, ok)
	second.Close()
	first.Close()
	eventually(t, "the place to be free", func() bool {
		c, ok := admitted()
		c.Close()
		return ok
	})
}

func TestTLS(t *testing.T) {
	t.Parallel()
	cert, key := ionodetest.Certificate(t, "127.0.0.1")
	serve, err := wire.ServerTLS(cert, key)
	require.NoError(t, err)
	trust, err := wire.ClientTLS(cert)
	require.NoError(t, err)
	s := hsmtest.Start(t, hsmtest.Options{
		Movers: 2, Simulated: true,
		Server: func(o *service.Options) { o.TLS = serve },
		Mover:  func(_ int, o *service.MoverOptions) { o.Trust, o.Config.TLS = trust, serve },
	})
	c, err := client.Dial(s.Address, client.Options{Credential: s.Token, TLS: trust})
	require.NoError(t, err)
	defer c.Close()
	data := noise(1, 100_000)
	putFile(t, c, "/f", data, striped(2, 4096))
	require.NoError(t, c.Copy(background, "/f", "/g", striped(2, 1000).Options))
	mustHold(t, c, "/g", data)

	_, err = s.Client().Who(background)
	require.ErrorIs(t, err, control.ErrUnreachable, "a client without TLS")
}

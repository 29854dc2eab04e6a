package client

import (
	"context"
	"net"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/test/bufconn"

	"github.com/collio/collio/internal/hsm/control"
)

func TestSplit(t *testing.T) {
	for name, want := range map[string][2]string{
		"hsm://Host:07765/a//b/": {"host:7765", "/a//b/"},
		"host:1":                 {"host:1", "/"},
		"[::1]:9/a:b":            {"[::1]:9", "/a:b"},
	} {
		address, path, err := Split(name)
		require.NoError(t, err)
		require.Equal(t, want, [2]string{address, path})
	}
	for _, name := range []string{"", "hsm:///a", "host/a", ":1/a", "host:0", "host:65536", "host:http", "u@host:1"} {
		_, _, err := Split(name)
		require.ErrorIs(t, err, syscall.EINVAL, name)
	}
}

func FuzzSplit(f *testing.F) {
	f.Add("hsm://[::1]:9/a")
	f.Fuzz(func(t *testing.T, name string) {
		if address, path, err := Split(name); err == nil {
			again, samePath, err := Split(Scheme + address + path)
			require.NoError(t, err)
			require.Equal(t, address+path, again+samePath)
		}
	})
}

func listenLocally(t *testing.T) net.Listener {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { l.Close() })
	return l
}

func dialWithin(t *testing.T, l net.Listener, timeout time.Duration) *Client {
	c, err := Dial(l.Addr().String(), Options{Credential: t.Name(), Timeout: timeout})
	require.NoError(t, err)
	t.Cleanup(func() { c.Close() })
	return c
}

func TestSilentServerIsAnError(t *testing.T) {
	c := dialWithin(t, listenLocally(t), 100*time.Millisecond) // which accepts nothing
	_, err := c.Stat(t.Context(), Ref{})
	require.ErrorIs(t, err, control.ErrUnreachable)
	_, err = c.SetLock(t.Context(), Ref{Path: "f"}, LockOptions{Level: ReadLock})
	require.ErrorIs(t, err, control.ErrUnreachable)
}

// slowServer answers Stat only after the client has asked five times whether it lives.
type slowServer struct {
	control.UnimplementedNamesServer
	control.UnimplementedAccessServer
	asked atomic.Int64
	ready chan struct{}
}

func serveSlowly(l net.Listener) *grpc.Server {
	g, s := grpc.NewServer(), &slowServer{ready: make(chan struct{})}
	control.RegisterNamesServer(g, s)
	control.RegisterAccessServer(g, s)
	go g.Serve(l) //nolint:errcheck // it ends with Stop
	return g
}

func (s *slowServer) Who(context.Context, *control.Nothing) (*control.User, error) {
	if s.asked.Add(1) == 5 {
		close(s.ready)
	}
	return nil, control.ToStatus(syscall.EACCES)
}

func (s *slowServer) Stat(ctx context.Context, _ *control.StatRequest) (*control.Node, error) {
	select {
	case <-s.ready:
	case <-ctx.Done():
	}
	return &control.Node{Owner: control.Credential(ctx)}, nil
}

func (*slowServer) List(context.Context, *control.ListRequest) (*control.ListReply, error) {
	return &control.ListReply{Entries: []*control.Node{{Name: "../x"}}}, nil
}

func TestLiveServerMayTakeLongerThanTheTimeout(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := bufconn.Listen(1 << 16) // a socket would stop the test's clock
		defer serveSlowly(l).Stop()
		conn, err := grpc.NewClient("passthrough:///server", grpc.WithTransportCredentials(insecure.NewCredentials()),
			grpc.WithContextDialer(func(context.Context, string) (net.Conn, error) { return l.Dial() }))
		require.NoError(t, err)
		defer conn.Close()
		const timeout = time.Second
		start, c := time.Now(), caller{connection: &connection{destination: destination{timeout: timeout}, grpc: conn}}
		_, err = control.NewNamesClient(c).Stat(t.Context(), &control.StatRequest{})
		require.NoError(t, err)
		require.Greater(t, time.Since(start), timeout)
	})
}

func TestClientsShareAConnectionButNotACredential(t *testing.T) {
	l := listenLocally(t)
	defer serveSlowly(l).Stop()
	first := dialWithin(t, l, time.Minute)
	second, err := Dial(first.address, Options{Credential: "second", Timeout: time.Minute})
	require.NoError(t, err)
	defer second.Close()
	require.Same(t, first.conn, second.conn)
	for range 5 {
		_, err := first.Who(t.Context())
		require.ErrorIs(t, err, syscall.EACCES)
	}
	for _, c := range []*Client{first, second} {
		n, err := c.Stat(t.Context(), Ref{})
		require.NoError(t, err)
		require.Equal(t, c.options.Credential, n.Owner)
	}
	_, err = first.ListPage(t.Context(), Ref{}, "", 0)
	require.ErrorContains(t, err, `has the name "../x"`)
}

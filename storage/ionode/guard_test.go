package ionode_test

import (
	"io"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/base/wire"
	"github.com/collio/collio/internal/ionode"
	"github.com/collio/collio/internal/ionode/ionodetest"
	"github.com/collio/collio/storage"
)

var creating = storage.Options{Read: true, Write: true, Create: true}

func TestNothingLeadsOutOfTheRoot(t *testing.T) {
	outside := t.TempDir()
	root := filepath.Join(outside, "root")
	require.NoError(t, os.MkdirAll(filepath.Join(root, "dir"), 0o700))
	require.NoError(t, os.WriteFile(filepath.Join(outside, "private"), []byte("kept"), 0o600))
	for link, target := range map[string]string{
		"up": "..", "absolute": outside, "file": "../private", "dangling": "../new", "dir/inside": "../a",
	} {
		require.NoError(t, os.Symlink(target, filepath.Join(root, link)))
	}
	c, ctx := ionodetest.Start(t, 1, ionode.Config{Root: root}), t.Context()
	open(t, c.Name("dir/inside"), 0)
	require.FileExists(t, filepath.Join(root, "a"), "a link that stays inside is followed")

	for _, path := range []string{"../private", "../new", "dir/../../private", "up/private", "absolute/private", "file", "dangling"} {
		_, err := storage.Open(ctx, c.Name(path), creating)
		require.ErrorIs(t, err, fs.ErrPermission, path)
		require.ErrorContains(t, err, "leads out of the I/O node's root")
		if filepath.Dir(path) != "." { // removing or renaming a link does not follow it
			require.ErrorIs(t, storage.Remove(ctx, c.Name(path)), fs.ErrPermission, path)
			require.ErrorIs(t, storage.Rename(ctx, c.Name(path), c.Name("b")), fs.ErrPermission, path)
			require.ErrorIs(t, storage.Rename(ctx, c.Name("a"), c.Name(path)), fs.ErrPermission, path)
		}
	}
	_, err := storage.Open(ctx, c.Name(filepath.Join(outside, "private")), storage.Options{Read: true})
	require.ErrorIs(t, err, fs.ErrNotExist, "an absolute path starts at the root")

	entries, err := os.ReadDir(outside)
	require.NoError(t, err)
	require.Len(t, entries, 2)
	content, err := os.ReadFile(filepath.Join(outside, "private"))
	require.NoError(t, err)
	require.Equal(t, "kept", string(content))
}

func TestOnlyRegularFilesAreServed(t *testing.T) {
	c, ctx := ionodetest.Start(t, 1, ionode.Config{}), t.Context()
	require.NoError(t, os.Mkdir(filepath.Join(c.Root, "dir"), 0o700))
	require.NoError(t, syscall.Mkfifo(filepath.Join(c.Root, "fifo"), 0o600))
	for _, o := range []storage.Options{{Read: true}, creating} {
		_, err := storage.Open(ctx, c.Name("dir"), o)
		require.ErrorIs(t, err, syscall.EISDIR)
		_, err = storage.Open(ctx, c.Name("fifo"), o)
		require.ErrorContains(t, err, "only regular files")
	}
	require.Error(t, storage.Remove(ctx, c.Name("dir")))
	require.DirExists(t, filepath.Join(c.Root, "dir"))

	f, err := storage.Open(ctx, c.Name("a"), storage.Options{Write: true, Create: true, Perm: fs.ModeSetuid | 0o600})
	require.NoError(t, err)
	require.NoError(t, f.Close(ctx))
	info, err := os.Stat(filepath.Join(c.Root, "a"))
	require.NoError(t, err)
	require.Equal(t, fs.FileMode(0o600), info.Mode())
}

func TestTheTokenIsNeeded(t *testing.T) {
	c := ionodetest.Start(t, 1, ionode.Config{})
	open(t, c.Name("kept"), 0)
	right := string(ionodetest.Token)
	for _, token := range []string{"", "wrong", right[1:], right + "A"} {
		t.Setenv(wire.EnvToken, token)
		_, err := storage.Open(t.Context(), c.Name("new"), creating)
		for _, err := range []error{err, storage.Remove(t.Context(), c.Name("kept")), storage.Rename(t.Context(), c.Name("kept"), c.Name("new"))} {
			require.ErrorIs(t, err, fs.ErrPermission)
			require.ErrorContains(t, err, wire.EnvToken)
		}
	}
	require.FileExists(t, filepath.Join(c.Root, "kept"))
	require.NoFileExists(t, filepath.Join(c.Root, "new"))
}

func TestTLSIsNeverGivenUp(t *testing.T) {
	plain, secure := ionodetest.Start(t, 1, ionode.Config{}), ionodetest.Start(t, 1, withTLS(t))
	refused := func(c *ionodetest.Cluster, why string) {
		t.Helper()
		_, err := storage.Open(t.Context(), c.Name("a"), creating)
		require.ErrorContains(t, err, why)
	}
	refused(plain, "the server does not use TLS")
	t.Setenv(wire.EnvTrust, "")
	refused(secure, "the server uses TLS: set COLLIO_TLS_CA")

	cert, key := ionodetest.Certificate(t, "127.0.0.2")
	t.Setenv(wire.EnvTrust, cert)
	refused(secure, "unknown authority")
	misnamed, err := wire.ServerTLS(cert, key)
	require.NoError(t, err)
	refused(ionodetest.Start(t, 1, ionode.Config{TLS: misnamed}), "not 127.0.0.1")
}

func TestConnectionsAreLimited(t *testing.T) {
	c := ionodetest.Start(t, 1, ionode.Config{Connections: 2})
	first := open(t, c.Name("a"), 0)
	open(t, c.Name("a"), 0)
	_, err := storage.Open(t.Context(), c.Name("a"), creating)
	require.ErrorContains(t, err, "limit of 2 connections (raise --max-connections")
	require.NoError(t, first.Close(t.Context()))
	eventually(t, func() bool { return storage.Remove(t.Context(), c.Name("a")) == nil })
}

func TestAStrangerIsDropped(t *testing.T) {
	c := ionodetest.Start(t, 1, ionode.Config{Lease: 200 * time.Millisecond})
	for _, said := range []string{"", "GET / HTTP/1.1\r\nHost: localhost\r\n\r\n"} {
		conn, err := net.Dial("tcp", c.Nodes[0].Address)
		require.NoError(t, err)
		require.NoError(t, conn.SetDeadline(time.Now().Add(hang)))
		_, err = io.WriteString(conn, said)
		require.NoError(t, err)
		_, err = io.ReadAll(conn)
		require.NotErrorIs(t, err, os.ErrDeadlineExceeded)
		conn.Close()
	}
	require.Zero(t, c.Nodes[0].Stats())
}

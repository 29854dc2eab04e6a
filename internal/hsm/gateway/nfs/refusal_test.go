package nfs

import (
	"bytes"
	"context"
	"encoding/hex"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	peer "github.com/willscott/go-nfs-client/nfs"
	"github.com/willscott/go-nfs-client/nfs/rpc"

	"github.com/collio/collio/internal/hsm/capability"
	"github.com/collio/collio/internal/hsm/client"
	"github.com/collio/collio/internal/hsm/gateway"
)

func (s *site) addUser(name string) (token string, root []byte) {
	token, err := s.Client().AddUser(s.t.Context(), name, false)
	require.NoError(s.t, err)
	return token, s.mount(ok, "/"+token)
}

func TestHandlesOutlastARestartButNotTheirToken(t *testing.T) {
	s := startSite(t)
	token, root := s.addUser("owner")
	f := s.create(root, "f")
	s.write(f, 0, fileSync, "data")
	require.NoError(t, s.Client().Rename(t.Context(), client.Ref{Path: "f"}, client.Ref{Path: "g"}))
	s.crash()
	require.Equal(t, "data", s.content(f))
	require.Equal(t, root, s.mount(ok, "/"+token))

	newer, err := s.Client().NewToken(t.Context(), "owner")
	require.NoError(t, err)
	stale := func() {
		s.call(peer.NFS3ErrStale, procRead, f, uint64(0), uint32(4))
		s.call(peer.NFS3ErrStale, procWrite, f, uint64(0), uint32(1), uint32(0), "x")
		s.call(peer.NFS3ErrStale, procFSStat, root)
	}
	stale()
	s.crash()
	stale()
	s.mount(peer.NFS3ErrAcces, "/"+token)
	require.Equal(t, "data", s.content(s.lookup(s.mount(ok, "/"+newer), "g")))
	stale()

	s.nfs.Stop(t.Context())
	kept := [][]byte{s.root, f, s.log.Bytes()}
	files, err := filepath.Glob(filepath.Join(s.nfs.mounts.dir, "*"))
	require.NoError(t, err)
	require.Len(t, files, 3, "the secret, and one for each user")
	for _, file := range files {
		data, err := os.ReadFile(file)
		require.NoError(t, err)
		kept = append(kept, data)
	}
	require.Contains(t, s.log.String(), "refused a token")
	require.NotRegexp(t, token+"|"+newer+"|"+s.Token, string(bytes.Join(kept, nil)))
}

func TestHandlesCannotBeAltered(t *testing.T) {
	s := startSite(t)
	s.addUser("u1")
	f := s.create(s.root, "f")
	for i := range f {
		altered, want := bytes.Clone(f), uint32(peer.NFS3ErrStale)
		if altered[i] ^= 3; i < userAt {
			want = peer.NFS3ErrBadHandle
		}
		s.call(want, procGetAttr, altered)
	}
	s.call(peer.NFS3ErrBadHandle, procGetAttr, f[:handleSize-1])
}

func TestAnotherUsersFiles(t *testing.T) {
	s := startSite(t)
	s.write(s.create(s.root, "f"), 0, unstable, "private")
	s.mkdir(s.root, "d")
	token, root := s.addUser("reader")
	f, dir := s.lookup(root, "f"), s.lookup(root, "d")
	rights := func() (may uint32) {
		s.call(ok, procAccess, f, uint32(0x3f)).all(new(peer.PostOpAttr), &may)
		return may
	}
	refused := func(procedure uint32, args ...any) { s.call(peer.NFS3ErrAcces, procedure, args...) }
	allow := func(r client.Rights) {
		_, err := s.Client().SetAccess(t.Context(), client.Ref{Path: "f"}, client.Access{Entries: []client.Entry{{User: "reader", Rights: r}}})
		require.NoError(t, err)
	}
	require.Zero(t, rights())
	require.EqualValues(t, 65534, s.attributes(f).UID)
	refused(procRead, f, uint64(0), uint32(9))
	refused(procReadDir, dir, uint64(0), uint64(0), uint32(999))
	refused(procCreate, dir, "g", guardedCreate, peer.Sattr3{})
	refused(procLink, f, root, "g")
	s.call(peer.NFS3ErrXDev, procRename, s.root, "f", root, "g")

	allow(capability.Read)
	require.EqualValues(t, 1, rights())
	require.Equal(t, "private", s.content(f))
	refused(procWrite, f, uint64(0), uint32(1), uint32(0), "x")
	refused(procSetAttr, f, peer.Sattr3{Size: peer.SetSize{SetIt: true}}, false)
	s.call(peer.NFS3ErrPerm, procSetAttr, f, peer.Sattr3{Mode: peer.SetMode{SetIt: true}}, false)
	allow(0)
	refused(procRead, f, uint64(0), uint32(9)) // though the gateway has it open

	whole, err := s.Client().MakeCapability(t.Context(), client.Ref{Path: "f"}, capability.Read)
	require.NoError(t, err)
	for _, wrong := range [gateway.MaxFailures]string{"", token + "X", whole.String()} {
		s.mount(peer.NFS3ErrAcces, "/"+wrong)
	}
	s.expectEnd()
}

func TestBadCalls(t *testing.T) {
	s := startSite(t)
	var versions [2]uint32
	s.rpc(rpc.ProgMismatch, peer.Nfs3Prog, 4, 0).all(&versions)
	require.Equal(t, [2]uint32{3, 3}, versions)
	s.rpc(rpc.ProgUnavail, 100227, 3, 0).all()
	s.rpc(rpc.ProcUnavail, peer.Nfs3Prog, 3, 22).all()
	s.rpc(rpc.Success, peer.Nfs3Prog, 3, 0).all()
	s.rpc(rpc.GarbageArgs, peer.Nfs3Prog, 3, procCreate, s.root, "f", guardedCreate).all()
	s.call(peer.NFS3ErrNoEnt, procLookup, s.root, "f")
	for _, list := range []uint32{mountDump, peer.MountProc3Export} {
		more := true
		s.rpc(rpc.Success, peer.MountProg, 3, list).all(&more)
		require.False(t, more)
	}
	_, err := s.conn.Write([]byte{0xff, 0xff, 0xff, 0xff})
	require.NoError(t, err)
	s.expectEnd()

	for _, s.limits = range []gateway.Limits{{SignIn: time.Millisecond}, {Idle: time.Millisecond}} {
		s.crash()
		s.expectEnd()
	}
}

func TestStoredFormat(t *testing.T) {
	dir, token := t.TempDir(), ""
	require.NoError(t, os.CopyFS(dir, os.DirFS("testdata/v1")))
	table, err := openMounts(dir, func(text string) (*client.Client, error) {
		token = text
		return nil, nil
	})
	require.NoError(t, err)
	text, err := os.ReadFile("testdata/v1.handle")
	require.NoError(t, err)
	handle, err := hex.DecodeString(string(bytes.TrimSpace(text)))
	require.NoError(t, err)
	m, node, err := table.resolve(handle)
	require.NoError(t, err)
	require.Equal(t, []any{"EXAMPLE", uint64(7), uint64(42)}, []any{token, m.user, node})
	require.Equal(t, handle, table.handle(m, node))

	for content, want := range map[string]string{magic + "\x02": "use a newer collio", magic + "\x01short": "damaged", "": "damaged"} {
		require.NoError(t, os.WriteFile(filepath.Join(dir, secretFile), []byte(content), 0o600))
		_, err := openMounts(dir, nil)
		require.ErrorContains(t, err, want)
	}
}

// FuzzCall gives each procedure a good handle, and then any arguments.
func FuzzCall(f *testing.F) {
	s := startSite(f)
	file := s.create(s.root, "f")
	for procedure := range uint8(23) {
		f.Add(procedure, procedure%2 == 0, append([]byte("\x00\x00\x00\x01g\x00\x00\x00"), make([]byte, 4*procedure)...))
	}
	conn := &connection{TCPConn: s.conn.(*net.TCPConn), stranger: time.NewTimer(0)}
	heads := map[bool][]byte{true: s.record(peer.Nfs3Prog, 3, 0, file), false: s.record(peer.Nfs3Prog, 3, 0, s.root)}
	f.Fuzz(func(t *testing.T, procedure uint8, onFile bool, arguments []byte) {
		record := append(bytes.Clone(heads[onFile]), arguments...)
		record[23] = procedure
		reply := s.nfs.answer(context.Background(), conn, record, nil)
		require.Equal(t, record[:4], reply[4:8])
		require.Zero(t, len(reply)%4)
	})
}

package nfs

import (
	"bytes"
	"context"
	"encoding/binary"
	"io"
	"log/slog"
	"net"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	peer "github.com/willscott/go-nfs-client/nfs"
	"github.com/willscott/go-nfs-client/nfs/rpc"
	"github.com/willscott/go-nfs-client/nfs/xdr"
	"go.uber.org/goleak"

	"github.com/collio/collio/internal/hsm/gateway"
	"github.com/collio/collio/internal/hsm/hsmtest"
	"github.com/collio/collio/internal/hsm/service"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	ok               = peer.NFS3Ok
	ownUID, ownGID   = 501, 20
	guardedCreate    = uint32(1)
	exclusiveCreate  = uint32(2)
	dataSync         = 1
	testUsed, unused = 1 << 20, 3 << 20
)

// The procedures, in the order of <linux/nfs3.h>. go-nfs-client names only some.
const (
	procGetAttr uint32 = iota + 1
	procSetAttr
	procLookup
	procAccess
	procReadlink
	procRead
	procWrite
	procCreate
	procMkDir
	procSymlink
	procMkNod
	procRemove
	procRmDir
	procRename
	procLink
	procReadDir
	procReadDirPlus
	procFSStat
	procFSInfo
	procPathConf
	procCommit
)

const mountDump = 2

// site is a service, its gateway, and a client. The client's XDR and its types are
// go-nfs-client's, so they owe nothing to the gateway's.
type site struct {
	*hsmtest.Service
	t          testing.TB
	nfs        *Server
	limits     gateway.Limits
	log        bytes.Buffer
	conn       net.Conn
	xid        uint32
	root       []byte
	lastRecord []byte
}

func startSite(t testing.TB) *site {
	s := &site{t: t, limits: gateway.Limits{Penalty: time.Millisecond}}
	s.Service = hsmtest.Start(t, hsmtest.Options{Simulated: true, Movers: 2, Server: func(o *service.Options) { o.FlushAfter = time.Hour }})
	s.start()
	t.Cleanup(func() { s.nfs.Stop(context.Background()) })
	s.root = s.mount(ok, "/"+s.Token)
	return s
}

func (s *site) start() {
	var err error
	s.nfs, err = Start(Options{
		Options: gateway.Options{Listen: ":0", Service: s.Address, Limits: s.limits, Log: slog.New(slog.NewTextHandler(&s.log, nil))},
		Dir:     filepath.Join(s.Dir, service.NFSDir),
		Linger:  time.Hour,
		Space:   func(context.Context) (int64, int64, error) { return testUsed, unused, nil },
	})
	require.NoError(s.t, err)
	s.connect()
}

// crash cuts the power, and starts the service and the gateway again.
func (s *site) crash() {
	s.Crash()
	s.nfs.Stop(context.Background())
	require.NoError(s.t, s.Boot())
	s.start()
}

func (s *site) connect() {
	conn, err := net.Dial("tcp", s.nfs.Addr().String())
	require.NoError(s.t, err)
	require.NoError(s.t, conn.SetDeadline(time.Now().Add(time.Minute)))
	s.t.Cleanup(func() { conn.Close() })
	s.conn = conn
}

func (s *site) expectEnd() {
	_, err := s.conn.Read(make([]byte, 1))
	require.ErrorIs(s.t, err, io.EOF)
}

func (s *site) record(program, version, procedure uint32, args ...any) []byte {
	s.xid++
	var b bytes.Buffer
	head := rpc.Header{Rpcvers: 2, Prog: program, Vers: version, Proc: procedure, Cred: rpc.NewAuthUnix("host", ownUID, ownGID).Auth(), Verf: rpc.AuthNull}
	for _, v := range append([]any{s.xid, uint32(0), head}, args...) {
		require.NoError(s.t, xdr.Write(&b, v))
	}
	return b.Bytes()
}

// results is what follows the head of a reply.
type results struct {
	t testing.TB
	*bytes.Reader
}

func (r results) next(into ...any) {
	r.t.Helper()
	for _, v := range into {
		require.NoError(r.t, xdr.Read(r, v))
	}
}

// all reads the rest, which must be no longer than expected.
func (r results) all(into ...any) {
	r.t.Helper()
	r.next(into...)
	require.Zero(r.t, r.Len())
}

func (s *site) rpc(accept, program, version, procedure uint32, args ...any) results {
	s.t.Helper()
	s.lastRecord = s.record(program, version, procedure, args...)
	return s.exchange(accept, s.lastRecord)
}

func (s *site) exchange(accept uint32, record []byte) results {
	s.t.Helper()
	_, err := s.conn.Write(append(binary.BigEndian.AppendUint32(nil, 1<<31|uint32(len(record))), record...))
	require.NoError(s.t, err)
	var mark uint32
	require.NoError(s.t, binary.Read(s.conn, binary.BigEndian, &mark))
	reply := make([]byte, mark-1<<31)
	_, err = io.ReadFull(s.conn, reply)
	require.NoError(s.t, err)
	r, head := results{s.t, bytes.NewReader(reply)}, [6]uint32{}
	r.next(&head)
	require.Equal(s.t, [6]uint32{binary.BigEndian.Uint32(record), 1, 0, 0, 0, accept}, head)
	return r
}

func (s *site) call(want uint32, procedure uint32, args ...any) results {
	s.t.Helper()
	r, got := s.rpc(rpc.Success, peer.Nfs3Prog, 3, procedure, args...), uint32(0)
	r.next(&got)
	require.Equal(s.t, want, got, procedure)
	return r
}

func (s *site) mount(want uint32, path string) (handle []byte) {
	s.t.Helper()
	r, got := s.rpc(rpc.Success, peer.MountProg, 3, peer.MountProc3MNT, path), uint32(0)
	r.next(&got)
	if require.Equal(s.t, want, got); want == ok {
		r.all(&handle, new([]uint32))
	}
	return handle
}

func (r results) made() []byte {
	r.t.Helper()
	var handle peer.PostOpFH3
	r.all(&handle, new(peer.PostOpAttr), new(peer.WccData))
	return handle.FH
}

func (s *site) create(dir []byte, name string) []byte {
	s.t.Helper()
	return s.call(ok, procCreate, dir, name, guardedCreate, peer.Sattr3{}).made()
}

func (s *site) mkdir(dir []byte, name string) []byte {
	s.t.Helper()
	return s.call(ok, procMkDir, dir, name, peer.Sattr3{}).made()
}

func (s *site) lookup(dir []byte, name string) (handle []byte) {
	s.t.Helper()
	s.call(ok, procLookup, dir, name).all(&handle, new(peer.PostOpAttr), new(peer.PostOpAttr))
	return handle
}

func (s *site) attributes(handle []byte) (a peer.Fattr) {
	s.t.Helper()
	s.call(ok, procGetAttr, handle).all(&a)
	return a
}

func (s *site) write(file []byte, offset uint64, how uint32, data string) (verifier uint64) {
	s.t.Helper()
	var count, committed uint32
	s.call(ok, procWrite, file, offset, uint32(len(data)), how, data).all(new(peer.WccData), &count, &committed, &verifier)
	require.EqualValues(s.t, len(data), count)
	require.GreaterOrEqual(s.t, committed, how)
	return verifier
}

func (s *site) commit(file []byte) (verifier uint64) {
	s.t.Helper()
	s.call(ok, procCommit, file, uint64(0), uint32(0)).all(new(peer.WccData), &verifier)
	return verifier
}

func (s *site) read(file []byte, offset uint64, count uint32) (data string, end bool) {
	s.t.Helper()
	s.call(ok, procRead, file, offset, count).all(new(peer.PostOpAttr), &count, &end, &data)
	require.Len(s.t, data, int(count))
	return data, end
}

func (s *site) content(file []byte) string {
	s.t.Helper()
	data, end := s.read(file, 0, 1<<31)
	require.True(s.t, end)
	return data
}

// page reads one page of a directory, of at most room bytes.
func (s *site) page(dir []byte, plus bool, cookie uint64, room uint32) (entries []peer.EntryPlus, end bool) {
	s.t.Helper()
	procedure, args := procReadDir, []any{dir, cookie, uint64(0), room}
	if plus {
		procedure, args = procReadDirPlus, append(args, room)
	}
	r, more := s.call(ok, procedure, args...), false
	require.LessOrEqual(s.t, r.Len(), int(room))
	for r.next(new(peer.PostOpAttr), new(uint64), &more); more; r.next(&more) {
		var e peer.EntryPlus
		if r.next(&e.FileId, &e.FileName, &e.Cookie); plus {
			r.next(&e.Attr, &e.Handle)
		}
		entries = append(entries, e)
	}
	r.all(&end)
	return entries, end
}

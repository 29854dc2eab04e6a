package nfs

import (
	"fmt"
	"math"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
	peer "github.com/willscott/go-nfs-client/nfs"

	"github.com/collio/collio/internal/hsm/disk"
)

func TestReadAndWrite(t *testing.T) {
	s := startSite(t)
	f := s.create(s.root, "f")
	s.write(f, 2, unstable, "cdefg")
	s.write(f, 4, dataSync, "E")
	require.Equal(t, "\x00\x00cdEfg", s.content(f))
	for _, c := range []struct {
		offset uint64
		count  uint32
		data   string
		end    bool
	}{{2, 2, "cd", false}, {5, 2, "fg", true}, {6, 9, "g", true}, {0, 0, "", false}, {math.MaxUint64, 9, "", true}} {
		data, end := s.read(f, c.offset, c.count)
		require.Equal(t, []any{c.data, c.end}, []any{data, end})
	}
	s.call(peer.NFS3ErrIsDir, procRead, s.root, uint64(0), uint32(1)).all(new(peer.PostOpAttr))
	s.call(peer.NFS3ErrFBig, procWrite, f, uint64(1<<63), uint32(1), uint32(0), "x").all(new(peer.WccData))
	s.call(peer.NFS3ErrInval, procWrite, f, uint64(0), uint32(2), uint32(0), "x")
	for _, d := range s.Disks {
		d.(*disk.Sim).SetCapacity(64 << 10)
	}
	s.call(peer.NFS3ErrNoSpc, procWrite, f, uint64(0), uint32(maxData), uint32(0), make([]byte, maxData))
}

func TestStatusesHaveTheirNumbers(t *testing.T) {
	for errno, want := range map[syscall.Errno]status{
		syscall.EROFS: peer.NFS3ErrROFS, syscall.EMLINK: peer.NFS3ErrMLink, syscall.EDQUOT: peer.NFS3ErrDQuot,
	} {
		require.Equal(t, want, statuses[errno], "the other tests get the rest over the wire")
	}
}

func TestUnstableWritesTouchNoMetadata(t *testing.T) {
	s := startSite(t)
	f := s.create(s.root, "f")
	const writes = 100
	before := s.Power.Steps()
	for i := range uint64(writes) {
		s.write(f, i, unstable, "x")
	}
	// Each is one write at a mover. A sync or a commit for each would be more steps.
	require.Less(t, s.Power.Steps()-before, 2*writes)
	status, err := s.Status(t.Context())
	require.NoError(t, err)
	require.EqualValues(t, 1, status.Handles)
	s.nfs.files.closeIdle(t.Context(), 0)
	status, err = s.Status(t.Context())
	require.NoError(t, err)
	require.Zero(t, status.Handles)
}

func TestAcknowledgedWritesSurviveAPowerCut(t *testing.T) {
	s := startSite(t)
	stable, committed, cut := s.create(s.root, "stable"), s.create(s.root, "committed"), s.create(s.root, "cut")
	s.write(stable, 0, fileSync, "a")
	verifier := s.write(committed, 0, unstable, "b")
	require.Equal(t, verifier, s.commit(committed))
	s.write(cut, 0, unstable, "cd")
	s.call(ok, procSetAttr, cut, peer.Sattr3{Size: peer.SetSize{SetIt: true, Size: 1}}, false)
	s.crash()
	require.Equal(t, "abc", s.content(stable)+s.content(committed)+s.content(cut))
	require.NotEqual(t, verifier, s.commit(committed))
}

func TestOpenFilesAreBounded(t *testing.T) {
	s := startSite(t)
	s.nfs.files.mu.Lock()
	s.nfs.files.limit = 2
	s.nfs.files.mu.Unlock()
	first := s.create(s.root, "first")
	verifier := s.write(first, 0, unstable, "data")
	for i := range 5 {
		s.write(s.create(s.root, fmt.Sprint(i)), 0, unstable, "x")
	}
	status, err := s.Status(t.Context())
	require.NoError(t, err)
	require.EqualValues(t, 2, status.Handles)
	require.Equal(t, verifier, s.commit(first))
	s.crash()
	require.Equal(t, "data", s.content(first))
}

func TestLostWritesAreReported(t *testing.T) {
	for _, closedFirst := range []bool{false, true} {
		s := startSite(t)
		f := s.create(s.root, "f")
		verifier := s.write(f, 0, unstable, "a")
		s.write(f, 1<<20, unstable, "b") // on the other mover
		s.KillMover(1)
		require.NoError(t, s.Boot())
		if closedFirst {
			s.nfs.files.closeIdle(t.Context(), 0)
		}
		s.call(peer.NFS3ErrIO, procCommit, f, uint64(0), uint32(0)).all(new(peer.WccData))
		again := s.write(f, 0, unstable, "a")
		require.NotEqual(t, verifier, again)
		require.Equal(t, again, s.commit(f))
	}
}

func TestCreate(t *testing.T) {
	s := startSite(t)
	f := s.call(ok, procCreate, s.root, "f", exclusiveCreate, uint64(0xfedcba9876543210)).made()
	s.crash()
	require.Equal(t, f, s.call(ok, procCreate, s.root, "f", exclusiveCreate, uint64(0xfedcba9876543210)).made())
	s.call(peer.NFS3ErrExist, procCreate, s.root, "f", exclusiveCreate, uint64(1)).all(new(peer.WccData))
	s.call(peer.NFS3ErrExist, procCreate, s.root, "f", guardedCreate, peer.Sattr3{})

	s.write(f, 0, unstable, "data")
	require.Equal(t, f, s.call(ok, procCreate, s.root, "f", uint32(0), peer.Sattr3{}).made())
	require.Equal(t, "data", s.content(f))
	s.call(ok, procCreate, s.root, "f", uint32(0), peer.Sattr3{Size: peer.SetSize{SetIt: true}})
	require.Empty(t, s.content(f))
	require.Zero(t, s.attributes(s.call(ok, procCreate, s.root, "g", guardedCreate, peer.Sattr3{Mode: peer.SetMode{SetIt: true}}).made()).FileMode)

	for name, want := range map[string]uint32{
		"": peer.NFS3ErrAcces, "/a": peer.NFS3ErrAcces, "..": peer.NFS3ErrExist, "\xff": peer.NFS3ErrInval, strings.Repeat("n", 256): peer.NFS3ErrNameTooLong,
	} {
		s.call(want, procCreate, s.root, name, uint32(0), peer.Sattr3{})
	}
	s.call(peer.NFS3ErrNotDir, procCreate, f, "x", guardedCreate, peer.Sattr3{})
	s.call(peer.NFS3ErrNotSupp, procMkNod, s.root, "fifo", uint32(7), peer.Sattr3{}).all(new(peer.WccData))
}

func TestNames(t *testing.T) {
	s := startSite(t)
	dir := s.mkdir(s.root, "d")
	f := s.create(dir, "f")
	s.write(f, 0, unstable, "data")
	require.Equal(t, s.root, s.lookup(dir, ".."))
	require.Equal(t, dir, s.mount(ok, "/"+s.Token+"/d/"))
	s.mount(peer.NFS3ErrNotDir, "/"+s.Token+"/d/f")
	s.mount(peer.NFS3ErrNoEnt, "/"+s.Token+"/e")

	link, target := s.call(ok, procSymlink, s.root, "l", peer.Sattr3{}, "d/f").made(), ""
	s.call(ok, procReadlink, s.lookup(s.root, "l")).all(new(peer.PostOpAttr), &target)
	require.Equal(t, "d/f", target)
	require.EqualValues(t, peer.NF3Lnk, s.attributes(link).Type)
	s.call(peer.NFS3ErrInval, procReadlink, f).all(new(peer.PostOpAttr))
	s.call(peer.NFS3ErrInval, procRead, link, uint64(0), uint32(9))

	s.call(ok, procLink, f, s.root, "same").all(new(peer.PostOpAttr), new(peer.WccData))
	s.call(peer.NFS3ErrExist, procLink, f, s.root, "same").all(new(peer.PostOpAttr), new(peer.WccData))
	require.EqualValues(t, 2, s.attributes(f).Nlink)
	s.call(peer.NFS3ErrNotEmpty, procRmDir, s.root, "d").all(new(peer.WccData))
	s.call(peer.NFS3ErrIsDir, procRemove, s.root, "d").all(new(peer.WccData))
	s.call(ok, procRename, dir, "f", s.root, "g").all(new(peer.WccData), new(peer.WccData))
	s.call(peer.NFS3ErrNoEnt, procRename, dir, "f", s.root, "g").all(new(peer.WccData), new(peer.WccData))
	s.call(peer.NFS3ErrNoEnt, procLookup, dir, "f").all(new(peer.PostOpAttr))
	require.Equal(t, f, s.lookup(s.root, "g"))
	require.Equal(t, "data", s.content(f))

	s.call(ok, procRmDir, s.root, "d").all(new(peer.WccData))
	s.call(ok, procRemove, s.root, "g")
	s.call(ok, procRemove, s.root, "same")
	s.call(peer.NFS3ErrStale, procGetAttr, f).all()
	s.call(peer.NFS3ErrStale, procLookup, dir, "f")
}

func TestRetransmissionIsNotRunAgain(t *testing.T) {
	s := startSite(t)
	s.create(s.root, "f")
	s.call(ok, procRemove, s.root, "f")
	first := s.lastRecord
	newer := s.create(s.root, "f")
	s.connect()
	s.exchange(0, first)
	require.Equal(t, newer, s.lookup(s.root, "f"))
}

func TestAttributes(t *testing.T) {
	s := startSite(t)
	f := s.create(s.root, "f")
	s.write(f, 0, unstable, "data")
	before, when := s.attributes(f), peer.NFS3Time{Seconds: 1e9, Nseconds: 7}
	change := peer.Sattr3{
		Mode: peer.SetMode{SetIt: true, Mode: 0o750}, UID: peer.SetUID{SetIt: true, UID: ownUID},
		Mtime: peer.SetTime{SetIt: peer.SetToClientTime, Time: when},
	}
	s.call(peer.NFS3ErrNotSync, procSetAttr, f, change, true, when).all(new(peer.WccData))
	s.call(ok, procSetAttr, f, change, true, before.Ctime).all(new(peer.WccData))
	s.commit(f)
	got := s.attributes(f)
	require.Equal(t, peer.Fattr{
		Type: peer.NF3Reg, FileMode: 0o750, Nlink: 1, UID: ownUID, GID: ownGID, Filesize: 4, Used: 4, FSID: 1,
		Fileid: before.Fileid, Atime: before.Atime, Mtime: when, Ctime: got.Ctime,
	}, got)
	s.write(f, 0, unstable, "D")
	require.NotEqual(t, when, s.attributes(f).Mtime)
	s.call(peer.NFS3ErrPerm, procSetAttr, f, peer.Sattr3{UID: peer.SetUID{SetIt: true}}, false)

	var (
		info  peer.FSInfo
		space [6]uint64
		conf  [6]uint32
	)
	s.call(ok, procFSInfo, s.root).all(&info)
	require.EqualValues(t, 1<<20, info.WTMax)
	s.call(ok, procFSStat, s.root).all(new(peer.PostOpAttr), &space, new(uint32))
	require.Equal(t, []uint64{testUsed + unused, unused, unused}, space[:3])
	s.call(ok, procPathConf, s.root).all(new(peer.PostOpAttr), &conf)
	require.Equal(t, [6]uint32{65000, 255, 1, 1, 0, 1}, conf)
}

func TestPagedDirectories(t *testing.T) {
	s := startSite(t)
	dir, want := s.mkdir(s.root, "d"), []string{".", ".."}
	for i := range 40 {
		want = append(want, fmt.Sprintf("%02d%s", i, strings.Repeat("n", i)))
		s.mkdir(dir, want[len(want)-1])
	}
	list := func(plus bool, between func(page []peer.EntryPlus)) (names []string) {
		for cookie := uint64(0); ; {
			page, end := s.page(dir, plus, cookie, 600)
			for _, e := range page {
				names, cookie = append(names, e.FileName), e.Cookie
			}
			if between(page); end {
				return names
			}
		}
	}
	require.Equal(t, want, list(false, func([]peer.EntryPlus) { s.crash() }))
	var removed uint64
	require.Equal(t, want, list(true, func(page []peer.EntryPlus) { // as rm -r does
		for _, e := range page {
			require.Equal(t, s.lookup(dir, e.FileName), e.Handle.FH)
			require.Equal(t, e.FileId, e.Attr.Attr.Fileid)
			if e.FileName[0] != '.' {
				s.call(ok, procRmDir, dir, e.FileName)
				removed = e.Cookie
			}
		}
	}))
	s.call(peer.NFS3ErrTooSmall, procReadDir, dir, uint64(0), uint64(0), uint32(110)).all(new(peer.PostOpAttr))
	s.crash()
	s.call(peer.NFS3ErrBadCookie, procReadDir, dir, removed, uint64(0), uint32(600))
}

package posix

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path"

	"golang.org/x/sys/unix"

	"github.com/collio/collio/storage"
)

var errNotSeekable = fmt.Errorf("a FIFO or socket has no offsets; name a regular file: %w", unix.ESPIPE)

// openFlags has O_NONBLOCK so that a FIFO cannot make an open wait.
const openFlags = unix.O_CLOEXEC | unix.O_NOCTTY | unix.O_NONBLOCK

func (driver) Open(ctx context.Context, path string, o storage.Options) (storage.File, error) {
	f := newFile(path, &o)
	err := ctx.Err()
	switch {
	case err != nil:
	case o.Like != nil && !o.Create && canPin():
		err = f.openLike(o.Like)
	default:
		err = f.open(&o)
	}
	if err != nil {
		return nil, f.fail("open", err)
	}
	return f, nil
}

func newFile(path string, o *storage.Options) *file {
	return &file{
		path: path, writable: o.Write, noSieve: o.NoSieve, hosts: o.Hosts, fd: -1, pin: -1, reads: &readCalls, writes: &writeCalls,
		direct: direct{fd: -1, read: o.DirectRead, write: o.DirectWrite},
	}
}

func fromDescriptor(fd int, path string, access int) (storage.File, error) {
	f := newFile(path, &storage.Options{Write: access != unix.O_RDONLY})
	f.fd = fd
	if _, err := f.inspect(access); err != nil {
		return nil, f.fail("open", err)
	}
	return f, nil
}

// open opens the file that the server has under the name, which need not be the
// one that this host remembers.
func (f *file) open(o *storage.Options) error {
	for again := true; ; again = false {
		var access int
		err := afresh(f.path, func() (err error) {
			f.fd, access, err = openAsAllowed(f.path, o)
			return err
		})
		if err != nil {
			return err
		}
		st, err := f.inspect(access)
		if err != nil {
			return err
		}
		f.changed.Store(o.Create && st.Size == 0)
		if !again || !f.rules.staleNames || o.Create && o.Exclusive || stillNamed(f.path, &st) {
			return nil
		}
		_ = f.release() // nothing was written
	}
}

// openAsAllowed opens a file for reading too if it may, for the sake of sieving.
func openAsAllowed(name string, o *storage.Options) (fd, access int, err error) {
	if access = unix.O_RDONLY; o.Write {
		access = unix.O_RDWR
	}
	fd, err = openOrCreate(name, access, o)
	if !o.Read && errors.Is(err, fs.ErrPermission) {
		access = unix.O_WRONLY
		fd, err = openOrCreate(name, access, o)
	}
	var st unix.Stat_t
	// The kernel's word for a socket or an unread FIFO is "no such device".
	if errors.Is(err, unix.ENXIO) && unix.Stat(name, &st) == nil {
		err = cmp.Or(checkKind(&st), err)
	}
	return fd, access, err
}

func openOrCreate(name string, access int, o *storage.Options) (int, error) {
	flags, perm := access|openFlags, cmp.Or(o.Perm.Perm(), 0o666)
	if !o.Create {
		return openPath(name, flags, 0)
	}
	if o.StripeSize != 0 || o.StripeCount != 0 || o.FirstDevice != 0 || o.Hosts > 1 {
		dir, base := splitPath(name)
		if r := rulesOfDir(dir); r != nil && r.striper != nil {
			wanted := *o
			wanted.Perm = perm
			fd, err := r.striper.create(system, dir, base, flags, &wanted)
			if !errors.Is(err, errors.ErrUnsupported) && !errors.Is(err, unix.EEXIST) {
				return fd, err
			}
		}
	}
	if flags |= unix.O_CREAT; o.Exclusive {
		flags |= unix.O_EXCL
	}
	return openPath(name, flags, uint32(perm))
}

// splitPath does not clean the path, because ".." after a link is not a step back.
func splitPath(name string) (dir, base string) {
	dir, base = path.Split(name)
	if len(dir) > 1 {
		dir = dir[:len(dir)-1]
	}
	return cmp.Or(dir, "."), base
}

func openPath(path string, flags int, perm uint32) (fd int, err error) {
	open := func() (err error) {
		fd, err = unix.Open(path, flags, perm)
		return err
	}
	if err = retry(open); errors.Is(err, unix.EWOULDBLOCK) {
		// A regular file under a lease, as NFS and SMB servers take. Wait for it.
		flags &^= unix.O_NONBLOCK
		err = retry(open)
	}
	return fd, err
}

// inspect learns what kind of file is open, and closes it if it will not do.
func (f *file) inspect(access int) (st unix.Stat_t, err error) {
	if err = retry(func() error { return unix.Fstat(f.fd, &st) }); err == nil {
		err = checkKind(&st)
	}
	if err == nil {
		f.learn(f.fd, st.Mode&unix.S_IFMT == unix.S_IFREG, uint64(st.Dev)) //nolint:unconvert // int32 on some systems
		if f.rules.striper != nil {
			f.layout = f.rules.striper.layout(system, f.fd)
		}
		f.traits = f.rules.traits(int64(st.Blksize), f.layout) //nolint:unconvert // likewise
		if f.rules.sameInodes && !f.device {
			f.traits.Identity = st.Ino
		}
		f.allow(access != unix.O_WRONLY)
		f.traits.Direct, err = f.prepare()
	}
	if err != nil {
		_ = f.release() // nothing was written
	}
	return st, err
}

// learn finds the file's rules. A device is the host's, wherever its name lies.
func (f *file) learn(fd int, regular bool, device uint64) {
	if f.device = !regular; f.device {
		f.rules = new(localRules(false))
		f.rules.locks = false
	} else {
		f.rules = rulesAt(fd, device)
	}
}

// allow notes whether the descriptor can read, and what follows from that.
func (f *file) allow(readable bool) {
	f.traits.Readable, f.traits.Rewritable = readable, readable && f.locks()
}

// locks reports whether writes are guarded.
func (f *file) locks() bool { return f.writable && f.rules.locks && haveLocks }

// prepare readies a descriptor that has just been opened for transfers, and
// reports whether they will bypass the cache where that was asked for.
func (f *file) prepare() (direct bool, err error) {
	f.guard.init(f.fd, &f.rules.costs, f.traits.Readable, f.locks())
	f.guard.insists = f.hosts > 1 && !f.noSieve
	if f.rules.cache != coherent && setFlags(f.fd, directFlag) == nil {
		return true, nil
	}
	f.flushes.Store(f.rules.cache != coherent)
	if err := setFlags(f.fd, 0); err != nil { // clears O_NONBLOCK
		return false, err
	}
	return f.rules.cache == coherent && !f.device && f.openDirect(), nil
}

func setFlags(fd, flags int) error {
	if flags < 0 {
		return errors.ErrUnsupported
	}
	_, err := unix.FcntlInt(uintptr(fd), unix.F_SETFL, flags)
	return err
}

// access returns the access mode of the descriptor.
func (f *file) access() int {
	switch {
	case !f.writable:
		return unix.O_RDONLY
	case !f.traits.Readable:
		return unix.O_WRONLY
	}
	return unix.O_RDWR
}

func checkKind(st *unix.Stat_t) error {
	switch st.Mode & unix.S_IFMT {
	case unix.S_IFDIR:
		return unix.EISDIR
	case unix.S_IFIFO, unix.S_IFSOCK:
		return errNotSeekable
	}
	return nil
}

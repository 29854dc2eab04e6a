package posix

import (
	"time"

	"github.com/collio/collio/internal/base/localfs"
	"github.com/collio/collio/storage"
)

const kib, mib = 1 << 10, 1 << 20

// rules is what the driver knows of one mounted file system. Each kind has a
// file, fs_*.go, that gives its rules and the sources for them.
type rules struct {
	name  string
	costs costs
	cache cache
	// holdsWrites says that a write may stay on the host, O_DIRECT or not, until
	// the size is next fetched.
	holdsWrites bool
	// endsEarly says that while the host writes to a file, a read or a seek may find
	// its end too soon. A fetched size is right, and the read can be repeated.
	endsEarly bool
	// locks says that byte-range locks hold between all the hosts that mount it.
	locks bool
	// mayLock says that they are likely to, if they are granted.
	mayLock bool
	// staleNames says that a host may remember what a name stood for, or that it
	// stood for nothing, until it next looks at the directory's attributes.
	staleNames bool
	// namesLast is how long it does so whatever it looks at.
	namesLast time.Duration
	// sameInodes says that a file has one inode number on all hosts.
	sameInodes bool
	// These are as in [storage.Traits].
	contended, solitary bool
	// reserves says that writes are faster into space from fallocate.
	reserves bool
	// striper is nil if the driver can neither read nor set a layout.
	striper striper
}

// cache is what it takes for a host to see what others have written, and to
// send the server no byte but those that it has written itself.
type cache int

const (
	// coherent takes nothing: the file system sees to it.
	coherent cache = iota
	// bypassed takes O_DIRECT, with which transfers need no alignment there.
	bypassed
	// distrusted is bypassed, and the size is fetched before each read or
	// truncation, since the host's idea of it may be old.
	distrusted
)

// costs is what calls to a family of file systems cost.
type costs struct {
	storage.Traits
	call time.Duration
}

var (
	localCosts    = costs{localfs.LocalTraits, time.Microsecond}
	remoteCosts   = costs{localfs.RemoteTraits, 200 * time.Microsecond}
	parallelCosts = costs{localfs.ParallelTraits, 200 * time.Microsecond}
)

// striper reads and sets the layouts of one kind of file system.
type striper interface {
	// create makes a new, empty file in dir with the layout that o asks for, as
	// near as the file system allows, and the permissions o.Perm less the umask.
	// With no layout in o, and none on dir, the file gets a stripe for each of
	// o.Hosts. It returns the file opened with flags, which have neither O_CREAT
	// nor O_EXCL. It fails with EEXIST if the name is taken, and with
	// [errors.ErrUnsupported], having made nothing, to ask for an ordinary file.
	create(k kernel, dir, name string, flags int, o *storage.Options) (fd int, err error)
	// layout returns the layout of an open file, or nil if it cannot be learned.
	layout(k kernel, fd int) []storage.Component
}

// kernel is all that a file system's rules may ask of the system, so that tests
// can stand in for one that they cannot mount. Interrupted calls are repeated.
type kernel interface {
	open(path string, flags int, perm uint32) (fd int, err error)
	close(fd int) error
	// ioctl passes the address of arg, which the kernel may read and write.
	ioctl(fd int, request uint32, arg []byte) error
	// ioctlWithName is ioctl with an argument that is the address of name, as a C
	// string, and then rest.
	ioctlWithName(fd int, request uint32, name string, rest []byte) error
	// getxattr returns the value of an extended attribute, of up to 64 KiB.
	getxattr(fd int, name string) ([]byte, error)
	setxattr(fd int, name string, value []byte) error
	readFile(path string) ([]byte, error)
	// umask returns the process's, without changing it.
	umask() uint32
}

// traits takes st_blksize, in which GPFS reports its block size and NFS its write
// size, and the file's layout if it has one.
func (r *rules) traits(blockSize int64, layout []storage.Component) storage.Traits {
	t := r.costs.Traits
	t.BlockSize, t.Contended, t.Solitary, t.Stripable = min(max(blockSize, 4*kib), 64*mib), r.contended, r.solitary, r.striper != nil
	if t.Cached { // more is a hint for streaming, such as XFS's largeio; not a unit of locking
		t.BlockSize = min(t.BlockSize, mib)
	}
	if len(layout) > 0 {
		last := layout[len(layout)-1] // it has most of a large file
		t.BlockSize, t.Stripes = last.StripeSize, last.StripeCount
	}
	if t.BlockSize <= 64*mib {
		t.StageSize = (t.StageSize + t.BlockSize - 1) / t.BlockSize * t.BlockSize
	}
	return t
}

package posix

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/collio/collio/storage"
)

// cephKernelRules follow Ceph's manual, "Differences from POSIX" and "File
// layouts", and Linux's fs/ceph.
//
// A client caches data, sizes and names only while the metadata server lets it.
// Among several writers none may, so each write is a request to an object, and
// it pays for a stripe unit to have one writer. Locks are kept by the metadata
// server, with 64-bit ranges, for each open file (ceph_lock_message). The option
// ino32 folds inode numbers on this host alone (ceph_present_ino).
func cephKernelRules(m *mount) rules {
	return rules{
		name: "CephFS", costs: parallelCosts, cache: coherent, locks: true, contended: true, solitary: true,
		sameInodes: !m.has("ino32"), striper: ceph{},
	}
}

// isCephFUSE needs the mount table, since statfs says only FUSE.
func isCephFUSE(m *mount) bool { return m.kind == "fuse.ceph-fuse" || m.source == "ceph-fuse" }

// cephFUSERules are those of the kernel's client, but for the page cache above
// ceph-fuse, which is told of others' writes too late. O_DIRECT goes past it at
// any alignment (fuse_direct_IO in Linux's fs/fuse). The kernel keeps no names or
// attributes unless a site asks for that (Ceph's manual, "Attribute caching"), and
// itself fetches the size for a read (fuse_cache_read_iter).
//
// But it ignores the answer if one of this host's writes came in between
// (fuse_change_attributes), and the read then stops at the size that it had.
func cephFUSERules() rules {
	r := cephKernelRules(&mount{})
	r.name, r.cache, r.endsEarly = "CephFS (FUSE)", bypassed, true
	return r
}

// ceph deals stripe units out to objects, not to devices. Where an object lives
// follows from its name, so there is no first device, and to ask for all devices
// is to ask for a stripe for each host.
type ceph struct{}

type cephLayout struct{ unit, count, objectSize int64 }

const (
	cephFileXattr, cephDirXattr = "ceph.file.layout", "ceph.dir.layout"
	// The metadata server accepts larger objects, but by default
	// (osd_max_object_size) they cannot be written.
	cephLargestObject = 128 * mib
	// The server takes any count. This one is more than there are hosts.
	cephMostStripes = 1 << 16
	// cephDeepest ends a search through directories that cannot be read.
	cephDeepest = 64
)

// cephDefault is the layout of a new file system's top directory.
var cephDefault = cephLayout{unit: 4 * mib, count: 1, objectSize: 4 * mib}

// create changes the layout that the file has inherited, as it may while the file
// is empty. The pool and its namespace are not named, and so they stay.
func (ceph) create(k kernel, dir, name string, flags int, o *storage.Options) (int, error) {
	fd, err := k.open(dir+"/"+name, flags|unix.O_CREAT|unix.O_EXCL, uint32(o.Perm))
	if err != nil {
		return fd, err
	}
	text, _ := k.getxattr(fd, cephFileXattr)
	inherited, ok := parseCephLayout(string(text))
	if !ok {
		return fd, nil
	}
	l := inherited
	if o.StripeSize > 0 {
		l.unit = nearestStripe(o.StripeSize, cephLargestObject)
		l.objectSize = max(l.objectSize/l.unit, 1) * l.unit
	}
	switch {
	case o.StripeCount > 0:
		l.count = min(int64(o.StripeCount), cephMostStripes)
	case o.StripeCount < 0, !asksForLayout(o) && inherited == cephDefault && !cephHasLayout(k, dir):
		l.count = max(l.count, min(int64(o.Hosts), cephMostStripes))
	}
	if l != inherited {
		// A client whose key may not set layouts keeps the inherited one.
		_ = k.setxattr(fd, cephFileXattr, fmt.Appendf(nil, "stripe_unit=%d stripe_count=%d object_size=%d", l.unit, l.count, l.objectSize))
	}
	return fd, nil
}

// cephHasLayout reports whether dir, or a directory above it, has been given a
// layout. The top of the mount does not count, for it has one in any case.
func cephHasLayout(k kernel, dir string) bool {
	found := false
	for range cephDeepest {
		_, err := directoryXattr(k, dir, cephDirXattr)
		if errors.Is(err, errors.ErrUnsupported) { // another file system
			return false
		} else if found {
			return true
		}
		found, dir = err == nil, dir+"/.."
	}
	return false
}

func (ceph) layout(k kernel, fd int) []storage.Component {
	text, _ := k.getxattr(fd, cephFileXattr)
	l, ok := parseCephLayout(string(text))
	if !ok {
		return nil
	}
	return []storage.Component{{StripeSize: l.unit, StripeCount: int(l.count)}}
}

// parseCephLayout reads "stripe_unit=U stripe_count=C object_size=S pool=…". The
// pool's name may hold anything, so no more is looked at.
func parseCephLayout(text string) (l cephLayout, ok bool) {
	ok = true
	next := func(key string) int64 {
		var field string
		field, text, _ = strings.Cut(text, " ")
		digits, named := strings.CutPrefix(field, key)
		n, err := strconv.ParseInt(digits, 10, 32)
		ok = ok && named && err == nil && n > 0
		return n
	}
	l = cephLayout{unit: next("stripe_unit="), count: next("stripe_count="), objectSize: next("object_size=")}
	return l, ok
}

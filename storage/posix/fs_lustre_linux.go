package posix

import (
	"bytes"
	"encoding/binary"
	"errors"

	"golang.org/x/sys/unix"

	"github.com/collio/collio/storage"
)

const lustreMagic = 0x0bd00bd0

// lustreRules follow the Lustre wiki's "Frequently Asked Questions", on cache
// coherency, and the source in lustre/llite and lustre/lod.
//
// A client caches data, sizes and names only under a lock that the servers call
// back, so hosts agree, and those that write to one stripe unit take turns. The
// option nolock does away with those locks (ll_io_init).
//
// Byte-range locks are kept by the metadata server, with 64-bit ranges, for each
// open file (ll_file_flock), but only on a mount that shows flock. The table shows
// it also where it is the default (ll_show_options). With localflock they stop at
// the host, and otherwise they are refused.
func lustreRules(m *mount) rules {
	r := rules{
		name: "Lustre", costs: parallelCosts, cache: coherent, sameInodes: true, contended: true,
		locks: m.has("flock") && !m.has("localflock"), striper: lustre{root: m.root},
	}
	if m.has("nolock") {
		r.cache = distrusted
	}
	return r
}

type lustre struct {
	root string // as in mount
}

// These follow lustre/include/uapi/linux/lustre/lustre_user.h.
const (
	lustreXattr     = "lustre.lov"
	lustreSetStripe = ioctlSend | unix.SizeofLong<<sizeShift | 154 // LL_IOC_LOV_SETSTRIPE
	lustreCountOSTs = ioctlRead | unix.SizeofLong<<sizeShift | 168 // LL_IOC_GETOBDCOUNT
	// lustreDelayCreate is O_LOV_DELAY_CREATE, which makes a file without a layout.
	// It takes both bits, so O_NOCTTY alone is harmless (cl_is_lov_delay_create).
	lustreDelayCreate = unix.O_NOCTTY | unix.O_ASYNC
)

func (l lustre) create(k kernel, dir, name string, flags int, o *storage.Options) (int, error) {
	want, ok := l.choose(k, dir, o)
	// To set a layout is to open the file for writing once more (ll_lov_setstripe_ea_info).
	if !ok || !reopenable(k, o) {
		return -1, errors.ErrUnsupported
	}
	path := dir + "/" + name
	fd, err := k.open(path, flags|unix.O_CREAT|unix.O_EXCL|lustreDelayCreate, uint32(o.Perm))
	if err != nil {
		return fd, err
	}
	// The server lowers a count that is too high, but refuses a first device that
	// does not exist or is not in the pool (lod_qos_parse_config).
	if err = k.ioctl(fd, lustreSetStripe, want.encode()); errors.Is(err, unix.EINVAL) && want.first != lustreAnyOST {
		want.first = lustreAnyOST
		err = k.ioctl(fd, lustreSetStripe, want.encode())
	}
	if err == nil || errors.Is(err, unix.EEXIST) { // another's open has given it a layout
		return fd, nil
	}
	// An ordinary open for writing gives it the directory's (md_should_create).
	_ = k.close(fd) // nothing was written
	return k.open(path, flags, 0)
}

// choose returns the layout for a new file, unless it should have the directory's.
// A zero in it stands for the server's default, not for the directory's value.
func (l lustre) choose(k kernel, dir string, o *storage.Options) (want lustreStripes, ok bool) {
	// A directory without a layout shows that of the top one (ll_getxattr_lov), or
	// on an older client none. The top one always shows one (lod_xattr_get).
	inherited, err := directoryXattr(k, dir, lustreXattr)
	bare := errors.Is(err, unix.ENODATA)
	if bare {
		inherited, _ = directoryXattr(k, l.root, lustreXattr)
	}
	if asksForLayout(o) {
		return lustreTemplate(inherited).with(o), true
	}
	// A site's progressive default is not plain, and a wider one is not narrowed.
	if want, ok = decodeLustreStripes(inherited); !ok || o.Hosts <= max(int(want.count), 1) {
		return want, false
	}
	if !bare {
		top, _ := directoryXattr(k, l.root, lustreXattr)
		bare = bytes.Equal(inherited, top)
	}
	return want.with(&storage.Options{StripeCount: o.Hosts}), bare
}

// with returns s changed as o asks, as nearly as Lustre allows.
func (s lustreStripes) with(o *storage.Options) lustreStripes {
	if o.StripeSize > 0 {
		s.size = uint32(nearestStripe(o.StripeSize, 1<<32-leastStripe))
	}
	if o.StripeCount > 0 {
		s.count = uint16(min(o.StripeCount, lustreMostStripes))
	} else if o.StripeCount < 0 {
		s.count, s.overstriped = lustreAllOSTs, false
	}
	if o.FirstDevice > 0 {
		s.first = uint16(min(o.FirstDevice-1, lustreAnyOST))
	}
	return s
}

// layout reads the attribute, because LL_IOC_LOV_GETSTRIPE is not told the size of
// its buffer, or else shows only one component (lov_getstripe).
func (l lustre) layout(k kernel, fd int) []storage.Component {
	value, _ := k.getxattr(fd, lustreXattr)
	return lustreComponents(value, func() int { return l.countOSTs(k) })
}

// countOSTs returns 0 if it cannot tell. Only a directory takes the request.
func (l lustre) countOSTs(k kernel) int {
	count := make([]byte, 4) // a 0 asks for OSTs, not MDTs
	if inDirectory(k, l.root, func(fd int) error { return k.ioctl(fd, lustreCountOSTs, count) }) != nil {
		return 0
	}
	return int(min(binary.NativeEndian.Uint32(count), lustreMostStripes))
}

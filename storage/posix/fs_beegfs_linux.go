package posix

import (
	"encoding/binary"
	"errors"
	"math"
	"math/bits"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/collio/collio/storage"
)

const beegfsMagic = 0x19830326

// beegfsRules follow BeeGFS's client_module/source/filesystem.
//
// By default (tuneFileCacheType = buffered) a client keeps one run of each file
// that it has read or has yet to write, and no server calls it back. It sends no
// byte but those written. That buffer heeds O_DIRECT only at the open
// (FhgfsOps_openReferenceHandle), and then the servers open their own files with
// it, which takes alignment. What does empty the buffer is a fetch of the size
// (__FhgfsOps_doRefreshInode). A read needs one anyway, since it tells a hole from
// the end by the size that the client remembers (read_common). The other types of
// cache are Linux's page cache, which O_DIRECT goes past, and none.
//
// Locks stop at the host by default, and will not do with tuneUseGlobalFileLocks
// either (FhgfsOps_lock): their owner is then the process, so two handles of one
// process are both granted a range and free each other's, and F_GETLK still sees
// only this host.
//
// A file's name is checked at each use unless the site has set a time for it
// (FhgfsOps_revalidateIntent). The inode number is a hash of the servers' own
// (FhgfsInode_generateInodeID). A chunk with one writer reaches its server whole.
func beegfsRules(k kernel, m *mount) rules {
	config := beegfsConfig(k, m.root)
	cacheType := config["tuneFileCacheType"]
	timed := func(key string) bool { return config[key] != "" && config[key] != "0" }
	return rules{
		name: "BeeGFS", costs: parallelCosts, cache: distrusted, sameInodes: true, contended: true, striper: beegfs{},
		holdsWrites: cacheType != "none" && cacheType != "native",
		staleNames:  len(config) == 0 || timed("tuneFileSubentryCacheValidityMS") || timed("tuneENOENTCacheValidityMS"),
	}
}

// These follow client_module/include/uapi/beegfs_client.h.
const (
	beegfsPathSize = 4096 + 4 // struct BeegfsIoctl_GetCfgFile_Arg
	// struct BeegfsIoctl_MkFileWithStripeHints_Arg is a pointer and three numbers, padded.
	beegfsHintsSize = (unix.SizeofPtr + 12 + unix.SizeofPtr - 1) / unix.SizeofPtr * unix.SizeofPtr
	beegfsInfoSize  = 12 // struct BeegfsIoctl_GetStripeInfo_Arg

	beegfsGetConfigPath = ioctlRead | beegfsPathSize<<sizeShift | 23  // BEEGFS_IOC_GET_RUNTIME_CFG_FILE
	beegfsGetStripeInfo = ioctlRead | beegfsInfoSize<<sizeShift | 25  // BEEGFS_IOC_GET_STRIPEINFO
	beegfsMakeFile      = ioctlSend | beegfsHintsSize<<sizeShift | 27 // BEEGFS_IOC_MKFILE_STRIPEHINTS

	beegfsLargestChunk = 1 << 31
)

// beegfsConfig returns the settings of the client that serves a directory, or
// none. The client itself says which of /proc/fs/beegfs/*/config is its own.
func beegfsConfig(k kernel, dir string) map[string]string {
	reply := make([]byte, beegfsPathSize)
	if inDirectory(k, dir, func(fd int) error { return k.ioctl(fd, beegfsGetConfigPath, reply) }) != nil {
		return nil
	}
	text, _ := k.readFile(unix.ByteSliceToString(reply))
	return parseBeeGFSConfig(string(text))
}

// parseBeeGFSConfig reads what ProcFsHelper_readV2_config prints.
func parseBeeGFSConfig(text string) map[string]string {
	config := map[string]string{}
	for line := range strings.Lines(text) {
		if key, value, ok := strings.Cut(line, "="); ok {
			config[strings.TrimSpace(key)] = strings.TrimSpace(value)
		}
	}
	return config
}

// beegfs has no first device: the metadata server chooses the targets, from the
// directory's pool, and no more than there are (DirInode::createFileStripePattern).
//
// Every directory has a layout of its own, which a client will not show
// (FhgfsOpsIoctl_getStripeInfo). So a file for which none is asked gets that one.
type beegfs struct{}

func (beegfs) create(k kernel, dir, name string, flags int, o *storage.Options) (int, error) {
	// The request does not open the file, and does not look at its name.
	if o.StripeSize <= 0 && o.StripeCount == 0 || !reopenable(k, o) || name == "" || name == "." || name == ".." {
		return -1, errors.ErrUnsupported
	}
	err := inDirectory(k, dir, func(fd int) error {
		// The server applies the umask only if it stores ACLs. A default ACL takes its place.
		perm := uint32(o.Perm)
		if acl, _ := k.getxattr(fd, "system.posix_acl_default"); len(acl) == 0 {
			perm &^= k.umask()
		}
		return k.ioctlWithName(fd, beegfsMakeFile, name, beegfsHints(perm, o))
	})
	if errors.Is(err, unix.EEXIST) {
		return -1, err
	} else if err != nil {
		return -1, errors.ErrUnsupported
	}
	// O_CREAT gets past this host's memory that there was no such name.
	return k.open(dir+"/"+name, flags|unix.O_CREAT, uint32(o.Perm))
}

// beegfsHints returns what follows the name in the request. A zero stands for the
// directory's value.
func beegfsHints(perm uint32, o *storage.Options) []byte {
	var targets, chunk uint32
	if targets = math.MaxUint32; o.StripeCount >= 0 {
		targets = uint32(min(o.StripeCount, math.MaxInt32))
	}
	if o.StripeSize > 0 { // the nearest power of 2
		size := uint32(min(max(o.StripeSize, leastStripe), beegfsLargestChunk))
		if chunk = 1 << (bits.Len32(size) - 1); size-chunk >= chunk/2 {
			chunk *= 2
		}
	}
	hints := make([]byte, beegfsHintsSize-unix.SizeofPtr)
	binary.NativeEndian.PutUint32(hints, perm)
	binary.NativeEndian.PutUint32(hints[4:], targets)
	binary.NativeEndian.PutUint32(hints[8:], chunk)
	return hints
}

// layout counts a pair of mirrored targets as one device.
func (beegfs) layout(k kernel, fd int) []storage.Component {
	info := make([]byte, beegfsInfoSize)
	if k.ioctl(fd, beegfsGetStripeInfo, info) != nil {
		return nil
	}
	pattern, chunk, targets := binary.NativeEndian.Uint32(info), binary.NativeEndian.Uint32(info[4:]), binary.NativeEndian.Uint16(info[8:])
	if pattern == 0 || chunk == 0 || targets == 0 {
		return nil
	}
	return []storage.Component{{StripeSize: int64(chunk), StripeCount: int(targets)}}
}

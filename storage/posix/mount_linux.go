package posix

import (
	"slices"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/collio/collio/internal/base/localfs"
)

// mount is what the kernel says of a mounted file system.
type mount struct {
	magic   uint32   // from statfs
	kind    string   // from the mount table, as "nfs4" or "fuse.ceph-fuse"; "" if it is not listed
	source  string   // likewise
	options []string // likewise: those of the file system, as "vers=4.2"
	root    string   // likewise: where its top directory is mounted, if it is
}

func (m *mount) has(options ...string) bool {
	return slices.ContainsFunc(options, func(o string) bool { return slices.Contains(m.options, o) })
}

// rulesOf returns the rules of a file system that is not local.
func rulesOf(k kernel, m *mount) rules {
	switch {
	case m.magic == unix.NFS_SUPER_MAGIC:
		return nfsRules(m)
	case m.magic == lustreMagic:
		return lustreRules(m)
	case m.magic == gpfsMagic:
		return gpfsRules()
	case m.magic == beegfsMagic:
		return beegfsRules(k, m)
	case m.magic == orangefsMagic:
		return orangefsRules()
	case m.magic == unix.CEPH_SUPER_MAGIC:
		return cephKernelRules(m)
	case m.magic == unix.FUSE_SUPER_MAGIC && isCephFUSE(m):
		return cephFUSERules()
	case m.kind == "fuseblk": // a driver in user space for a disk of this host
		return localRules(false)
	}
	r := unknownRules()
	r.mayLock = m.magic != unix.FUSE_SUPER_MAGIC // there the kernel grants those that the daemon does not know
	return r
}

// rulesLife is how long a device's rules are remembered, since statfs is a
// request to the server. Its number may be given to another mount later.
const rulesLife = 2 * time.Second

type knownRules struct {
	rules
	until time.Time
}

var rulesByDevice sync.Map // st_dev → *knownRules

// rulesAt returns the rules for the file or directory that fd has, on a device.
func rulesAt(fd int, device uint64) *rules {
	if v, ok := rulesByDevice.Load(device); ok && time.Until(v.(*knownRules).until) > 0 {
		return &v.(*knownRules).rules
	}
	var st unix.Statfs_t
	_ = retry(func() error { return unix.Fstatfs(fd, &st) }) // magic 0 is unknown
	m := mount{magic: uint32(st.Type)}
	if isLocal(m.magic) {
		return new(localRules(isExt4(fd, m.magic)))
	}
	listed := localfs.MountOf(device)
	m.kind, m.source, m.options, m.root = listed.Kind, listed.Source, listed.Options, listed.Root
	known := &knownRules{rulesOf(system, &m), time.Now().Add(rulesLife)}
	rulesByDevice.Store(device, known)
	return &known.rules
}

package disk

import (
	"io"
	"io/fs"
	"maps"
	"os"
	"path"
	"slices"
	"strings"
	"syscall"
)

// defaultCapacity is more than a test will fill.
const defaultCapacity = 1 << 40

// Sim is a disk in memory. Space is counted in pages of 4 KiB.
type Sim struct {
	power    *Power
	root     *node
	capacity int64
	pages    int64 // in use
	locked   bool
}

// node is a directory if it has entries, and otherwise a file.
type node struct {
	entries, durableEntries map[string]*node
	now, durable            content
	dirty                   map[int64]bool // the pages in which the two differ
	unlinked                bool
}

func newDir() *node { return &node{entries: map[string]*node{}, durableEntries: map[string]*node{}} }

// NewSim returns an empty disk. With a nil p it has a supply of its own.
func NewSim(p *Power) *Sim {
	if p == nil {
		p = new(Power)
	}
	s := &Sim{power: p, root: newDir(), capacity: defaultCapacity}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.disks = append(p.disks, s)
	return s
}

// Power returns the disk's supply.
func (s *Sim) Power() *Power { return s.power }

// SetCapacity makes writes fail with ENOSPC once the disk would hold more than bytes.
func (s *Sim) SetCapacity(bytes int64) {
	s.power.mu.Lock()
	defer s.power.mu.Unlock()
	s.capacity = bytes
}

func (*Sim) String() string { return "(simulated disk)" }

// do runs a call under the lock, with gate deciding whether there is power for it.
func (s *Sim) do(op, name string, gate, call func() error) error {
	s.power.mu.Lock()
	defer s.power.mu.Unlock()
	err := gate()
	if err == nil {
		err = call()
	}
	if err != nil {
		return &fs.PathError{Op: op, Path: name, Err: err}
	}
	return nil
}

func (s *Sim) dir(name string) (*node, error) {
	n := s.root
	if name = path.Clean(name); name == "." {
		return n, nil
	}
	for part := range strings.SplitSeq(name, "/") {
		if n = n.entries[part]; n == nil {
			return nil, syscall.ENOENT
		} else if n.entries == nil {
			return nil, syscall.ENOTDIR
		}
	}
	return n, nil
}

func (s *Sim) parent(name string) (*node, string, error) {
	name = path.Clean(name)
	n, err := s.dir(path.Dir(name))
	if err == nil && name == "." {
		err = syscall.EEXIST
	}
	return n, path.Base(name), err
}

// OpenFile implements [FS].
func (s *Sim) OpenFile(name string, flag int) (f File, err error) {
	err = s.do("open", name, s.power.check, func() error {
		dir, base, err := s.parent(name)
		if err != nil {
			return err
		}
		n := dir.entries[base]
		switch {
		case n == nil && flag&os.O_CREATE == 0:
			return syscall.ENOENT
		case n != nil && flag&os.O_CREATE != 0 && flag&os.O_EXCL != 0:
			return syscall.EEXIST
		case n != nil && n.entries != nil:
			return syscall.EISDIR
		case n == nil || flag&os.O_TRUNC != 0:
			if err := s.power.step(); err != nil {
				return err
			}
			if n == nil {
				n = &node{now: newContent(), durable: newContent(), dirty: map[int64]bool{}}
				dir.entries[base] = n
			}
			s.resize(n, 0)
		}
		f = &simFile{disk: s, node: n, name: name, cuts: s.power.cuts, writable: flag&(os.O_RDWR|os.O_WRONLY) != 0}
		return nil
	})
	return f, err
}

func (s *Sim) unlink(dir *node, base string) error {
	if n := dir.entries[base]; n != nil {
		if len(n.entries) > 0 {
			return syscall.ENOTEMPTY
		}
		s.pages -= int64(len(n.now.pages))
		n.unlinked = true
		delete(dir.entries, base)
	}
	return nil
}

// Remove implements [FS].
func (s *Sim) Remove(name string) error {
	return s.do("remove", name, s.power.step, func() error {
		dir, base, err := s.parent(name)
		if err != nil {
			return err
		} else if dir.entries[base] == nil {
			return syscall.ENOENT
		}
		return s.unlink(dir, base)
	})
}

// Rename implements [FS].
func (s *Sim) Rename(from, to string) error {
	return s.do("rename", from, s.power.step, func() error {
		source, old, err := s.parent(from)
		if err != nil {
			return err
		}
		target, base, err := s.parent(to)
		if err != nil {
			return err
		}
		n := source.entries[old]
		switch {
		case n == nil:
			return syscall.ENOENT
		case n == target.entries[base]:
			return nil
		case strings.HasPrefix(path.Clean(to), path.Clean(from)+"/"):
			return syscall.EINVAL
		}
		if err := s.unlink(target, base); err != nil {
			return err
		}
		delete(source.entries, old)
		target.entries[base] = n
		return nil
	})
}

// Mkdir implements [FS].
func (s *Sim) Mkdir(name string) error {
	return s.do("mkdir", name, s.power.step, func() error {
		dir, base, err := s.parent(name)
		if err != nil {
			return err
		} else if dir.entries[base] != nil {
			return syscall.EEXIST
		}
		dir.entries[base] = newDir()
		return nil
	})
}

// ReadDir implements [FS].
func (s *Sim) ReadDir(name string) (entries []Entry, err error) {
	err = s.do("readdir", name, s.power.check, func() error {
		dir, err := s.dir(name)
		if err != nil {
			return err
		}
		for _, base := range slices.Sorted(maps.Keys(dir.entries)) {
			n := dir.entries[base]
			entries = append(entries, Entry{Name: base, Dir: n.entries != nil, Size: n.now.size})
		}
		return nil
	})
	return entries, err
}

// SyncDir implements [FS].
func (s *Sim) SyncDir(name string) error {
	return s.do("sync", name, s.power.step, func() error {
		dir, err := s.dir(name)
		if err == nil {
			dir.durableEntries = maps.Clone(dir.entries)
		}
		return err
	})
}

// Space implements [FS].
func (s *Sim) Space() (space Space, err error) {
	err = s.do("statfs", ".", s.power.check, func() error {
		space = Space{Total: s.capacity, Free: max(0, s.capacity-s.pages*pageSize)}
		return nil
	})
	return space, err
}

// Lock implements [FS]. A cut releases the lock.
func (s *Sim) Lock() (lock io.Closer, err error) {
	err = s.do("lock", s.String(), s.power.check, func() error {
		if s.locked {
			return ErrLocked
		}
		s.locked, lock = true, &simLock{disk: s, cuts: s.power.cuts}
		return nil
	})
	return lock, err
}

type simLock struct {
	disk     *Sim
	cuts     int
	released bool
}

func (l *simLock) Close() error {
	l.disk.power.mu.Lock()
	defer l.disk.power.mu.Unlock()
	if !l.released && l.cuts == l.disk.power.cuts {
		l.disk.locked = false
	}
	l.released = true
	return nil
}

// crash keeps or drops the changes to all directories together, as a journal
// would, so that a rename stays one step.
func (s *Sim) crash() {
	s.locked, s.pages = false, 0
	s.recover(s.root, s.power.keeps(), map[*node]bool{})
}

func (s *Sim) recover(n *node, keepEntries bool, seen map[*node]bool) {
	seen[n], n.unlinked = true, false
	if n.entries == nil {
		n.crash(s.power)
		s.pages += int64(len(n.now.pages))
		return
	}
	if !keepEntries {
		n.entries = n.durableEntries
	}
	for _, base := range slices.Sorted(maps.Keys(n.entries)) {
		if child := n.entries[base]; seen[child] {
			delete(n.entries, base) // renamed, and only one of its directories synced
		} else {
			s.recover(child, keepEntries, seen)
		}
	}
	n.durableEntries = maps.Clone(n.entries)
}

package disk

import (
	"io"
	"io/fs"
	"maps"
	"math"
	"slices"
	"syscall"
)

const pageSize = 4 << 10

type page [pageSize]byte

// content is a sparse file. A page that is not dirty is shared with the durable content.
type content struct {
	size  int64
	pages map[int64]*page
}

func newContent() content { return content{pages: map[int64]*page{}} }

// persist makes one page durable.
func (n *node) persist(i int64) {
	if p := n.now.pages[i]; p != nil {
		n.durable.pages[i] = p
	} else {
		delete(n.durable.pages, i)
	}
}

func (n *node) crash(p *Power) {
	for _, i := range slices.Sorted(maps.Keys(n.dirty)) {
		if p.keeps() {
			n.persist(i)
		}
	}
	if n.now.size != n.durable.size && p.keeps() {
		n.durable.size = n.now.size
	}
	size := n.durable.size
	maps.DeleteFunc(n.durable.pages, func(i int64, _ *page) bool { return i*pageSize >= size })
	if last := n.durable.pages[size/pageSize]; last != nil {
		clear(last[size%pageSize:])
	}
	n.now = content{size: size, pages: maps.Clone(n.durable.pages)}
	clear(n.dirty)
}

// own returns page i for changing, and makes it if it is a hole.
func (s *Sim) own(n *node, i int64) *page {
	old := n.now.pages[i]
	if old != nil && n.dirty[i] {
		return old
	}
	p := new(page)
	if old != nil {
		*p = *old
	} else if !n.unlinked {
		s.pages++
	}
	n.now.pages[i], n.dirty[i] = p, true
	return p
}

// erase makes [from, to) read as zeros.
func (s *Sim) erase(n *node, from, to int64) {
	visit := func(i int64) {
		lo, hi := max(from-i*pageSize, 0), min(to-i*pageSize, pageSize)
		switch {
		case lo >= hi || n.now.pages[i] == nil:
		case hi-lo < pageSize:
			clear(s.own(n, i)[lo:hi])
		default:
			delete(n.now.pages, i)
			if n.dirty[i] = true; !n.unlinked {
				s.pages--
			}
		}
	}
	if (to-from)/pageSize > int64(len(n.now.pages)) {
		for i := range n.now.pages {
			visit(i)
		}
		return
	}
	for i := from / pageSize; i <= to/pageSize; i++ {
		visit(i)
	}
}

func (s *Sim) resize(n *node, size int64) {
	if size < n.now.size {
		s.erase(n, size, math.MaxInt64)
	}
	n.now.size = size
}

type simFile struct {
	disk             *Sim
	node             *node
	name             string
	cuts             int // of the power, when the file was opened
	writable, closed bool
}

func (f *simFile) check() error {
	switch {
	case f.closed:
		return fs.ErrClosed
	case f.cuts != f.disk.power.cuts:
		return ErrPowerCut
	}
	return nil
}

func (f *simFile) step() error {
	if err := f.check(); err != nil {
		return err
	}
	return f.disk.power.step()
}

// change runs a call that changes the given range.
func (f *simFile) change(op string, offset, length int64, call func() error) error {
	return f.disk.do(op, f.name, f.step, func() error {
		switch {
		case !f.writable:
			return syscall.EBADF
		case offset < 0 || length < 0 || length > math.MaxInt64-offset:
			return syscall.EINVAL
		}
		return call()
	})
}

func (f *simFile) ReadAt(b []byte, offset int64) (n int, err error) {
	err = f.disk.do("read", f.name, f.check, func() error {
		if offset < 0 {
			return syscall.EINVAL
		}
		for want := int(max(0, min(int64(len(b)), f.node.now.size-offset))); n < want; {
			at := offset + int64(n)
			part := b[n:min(want, n+pageSize-int(at%pageSize))]
			if p := f.node.now.pages[at/pageSize]; p != nil {
				copy(part, p[at%pageSize:])
			} else {
				clear(part)
			}
			n += len(part)
		}
		return nil
	})
	if err == nil && n < len(b) {
		err = io.EOF
	}
	return n, err
}

func (f *simFile) WriteAt(b []byte, offset int64) (n int, err error) {
	err = f.change("write", offset, int64(len(b)), func() error {
		for n < len(b) {
			at := offset + int64(n)
			if f.node.now.pages[at/pageSize] == nil && (f.disk.pages+1)*pageSize > f.disk.capacity {
				return syscall.ENOSPC
			}
			n += copy(f.disk.own(f.node, at/pageSize)[at%pageSize:], b[n:])
			f.node.now.size = max(f.node.now.size, offset+int64(n))
		}
		return nil
	})
	return n, err
}

func (f *simFile) Size() (size int64, err error) {
	err = f.disk.do("stat", f.name, f.check, func() error {
		size = f.node.now.size
		return nil
	})
	return size, err
}

func (f *simFile) Sync() error {
	return f.disk.do("sync", f.name, f.step, func() error {
		for i := range f.node.dirty {
			f.node.persist(i)
		}
		clear(f.node.dirty)
		f.node.durable.size = f.node.now.size
		return nil
	})
}

func (f *simFile) Truncate(size int64) error {
	return f.change("truncate", size, 0, func() error {
		f.disk.resize(f.node, size)
		return nil
	})
}

func (f *simFile) PunchHole(offset, length int64) error {
	return f.change("punch", offset, length, func() error {
		f.disk.erase(f.node, offset, offset+length)
		return nil
	})
}

func (*simFile) Reserve(_, _ int64) {}

func (*simFile) WriteBack(_, _ int64) {}

func (f *simFile) Close() error {
	f.disk.power.mu.Lock()
	defer f.disk.power.mu.Unlock()
	if f.closed {
		return &fs.PathError{Op: "close", Path: f.name, Err: fs.ErrClosed}
	}
	f.closed = true
	return nil
}

package shm

import (
	"cmp"
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

const (
	// maxPart is the most that one rank can allocate. Until then it is only
	// address space.
	maxPart = 4 << 30
	// maxSegment bounds that address space on hosts with very many ranks.
	maxSegment = 256 << 30
	// maxHeadroom is the most that is left free for MPI's own segments. They are
	// sparse, so a full file system would kill it with SIGBUS.
	maxHeadroom = 256 << 20
)

// CreateSegment makes the sparse file for a host of so many ranks. The caller
// removes it.
func CreateSegment(ranks int) (s Segment, err error) {
	f, err := os.CreateTemp(cmp.Or(os.Getenv("COLLIO_SHM_DIR"), "/dev/shm"), "collio-*")
	if err != nil {
		return s, err
	}
	defer func() {
		if err = errors.Join(err, f.Close()); err != nil {
			os.Remove(f.Name())
		}
	}()

	var fs unix.Statfs_t
	var fileLimit, spaceLimit unix.Rlimit
	err = errors.Join(unix.Fstatfs(int(f.Fd()), &fs),
		unix.Getrlimit(unix.RLIMIT_FSIZE, &fileLimit), unix.Getrlimit(unix.RLIMIT_AS, &spaceLimit))
	if err != nil {
		return s, err
	}
	// To grow past the limit on file size would raise SIGXFSZ.
	s = Segment{Path: f.Name(), Ranks: ranks, Doors: wholePages(int64(ranks) * doorSize)}
	room := int64(min(fileLimit.Cur, spaceLimit.Cur/8, maxSegment)) - s.Doors
	if room < 0 {
		return s, unix.EFBIG
	}
	s.Part = min(room/int64(ranks), maxPart)
	if capacity := int64(fs.Blocks) * fs.Frsize; capacity > 0 {
		s.Part = min(s.Part, capacity)
	}
	s.Part -= s.Part % pageSize
	if err := f.Truncate(s.size()); err != nil {
		return s, err
	}
	return s, fallocate(f, 0, block{0, s.Doors})
}

func (s Segment) size() int64 { return s.Doors + int64(s.Ranks)*s.Part }

// MapSegment maps s for one of its ranks.
func MapSegment(s Segment, hostRank int) (*Memory, error) {
	f, err := os.OpenFile(s.Path, os.O_RDWR, 0)
	if err != nil {
		return nil, err
	}
	data, err := unix.Mmap(int(f.Fd()), 0, int(s.size()), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	// Writing a core dump would fill every hole. It is only advice.
	_ = unix.Madvise(data, unix.MADV_DONTDUMP)
	return newMemory(&mappedFile{f, data}, block{s.Doors + int64(hostRank)*s.Part, s.Part}), nil
}

type mappedFile struct {
	file *os.File
	data []byte
}

func (m *mappedFile) bytes() []byte { return m.data }

func (m *mappedFile) commit(b block) bool {
	var fs unix.Statfs_t
	if unix.Fstatfs(int(m.file.Fd()), &fs) != nil {
		return false
	}
	// A tmpfs without a limit reports no blocks at all.
	capacity, free := int64(fs.Blocks)*fs.Frsize, int64(fs.Bavail)*fs.Frsize
	if capacity > 0 && free-b.size < min(capacity/2, maxHeadroom) {
		return false
	}
	if fallocate(m.file, 0, b) != nil {
		m.release(b)
		return false
	}
	return true
}

// release may fail, and then the pages stay until the file is closed.
func (m *mappedFile) release(b block) {
	_ = fallocate(m.file, unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, b)
}

func (m *mappedFile) close() {
	_ = unix.Munmap(m.data) // fails only for a range that is not mapped
	m.data = nil
	m.file.Close()
}

// fallocate goes in steps, because tmpfs undoes a whole call when a signal
// arrives, and Go's runtime sends them often.
func fallocate(f *os.File, mode uint32, b block) error {
	const step = 2 << 20
	for b.size > 0 {
		n := min(b.size, step)
		err := unix.Fallocate(int(f.Fd()), mode, b.offset, n)
		if err == nil {
			b = block{b.offset + n, b.size - n}
		} else if !errors.Is(err, unix.EINTR) {
			return err
		}
	}
	return nil
}

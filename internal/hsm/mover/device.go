package mover

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"syscall"

	"golang.org/x/sync/errgroup"

	"github.com/collio/collio/internal/hsm/disk"
)

// parallelSyncs is how many containers are synced at once, sharing journal commits.
const parallelSyncs = 8

// Device is a directory of records. It is safe for concurrent use.
type Device struct {
	disk  disk.FS
	lock  io.Closer
	label atomic.Pointer[Label]

	mu      sync.Mutex
	open    map[uint64]*container
	failed  map[uint64]error // containers whose sync has failed
	deleted recent[uint64]
	clock   uint64 // counts uses of containers
	closed  bool
}

// OpenDevice locks a directory, which may be new, until Close.
func OpenDevice(dir disk.FS) (*Device, error) {
	lock, err := dir.Lock()
	if err != nil {
		return nil, err
	}
	d := &Device{disk: dir, lock: lock, open: map[uint64]*container{}, failed: map[uint64]error{}}
	label, err := ReadLabel(dir)
	if err == nil && label == (Label{}) {
		if found, _ := dir.ReadDir(containerDir); len(found) > 0 { // a missing directory is as good as an empty one
			err = fmt.Errorf("%s holds data but has lost its %s (restore that file, or use an empty directory)", dir, labelName)
		}
	}
	if err != nil {
		lock.Close()
		return nil, err
	}
	d.label.Store(&label)
	return d, nil
}

// Label returns the device's label.
func (d *Device) Label() Label { return *d.label.Load() }

// Claim labels a new device, durably. It refuses one that has a different label.
func (d *Device) Claim(l Label) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	old := d.Label()
	switch {
	case l.Service == "":
		return invalid("a label needs a service")
	case old != l && old != (Label{}):
		return fmt.Errorf("%s is device %d of the service %s, and not device %d of the service %s (use an empty directory, or join the other service)",
			d.disk, old.Device, old.Service, l.Device, l.Service)
	}
	// Done each time, because a process that died here may have synced nothing.
	if err := d.disk.Mkdir(containerDir); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	if old == l {
		return d.disk.SyncDir(".")
	}
	if err := disk.WriteFile(d.disk, labelName, l.encode()); err != nil {
		return err
	}
	d.label.Store(&l)
	return nil
}

// Space returns the size of the device's disk and what is left of it.
func (d *Device) Space() (disk.Space, error) { return d.disk.Space() }

// Close syncs nothing. No other call may be in progress.
func (d *Device) Close() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.closed {
		return nil
	}
	d.closed = true
	var err error
	for _, c := range d.open {
		err = errors.Join(err, c.file.Close())
	}
	clear(d.open)
	return errors.Join(err, d.lock.Close())
}

// blame names the device in an error of its disk. Only a lack of space keeps its
// errno: a container's ENOENT or EACCES would be taken for the user's file's.
func (d *Device) blame(err error) error {
	id := d.Label().Device
	switch {
	case err == nil:
		return nil
	case errors.Is(err, syscall.ENOSPC), errors.Is(err, syscall.EDQUOT), errors.Is(err, syscall.EIO):
		return fmt.Errorf("device %d: %w", id, err)
	}
	return fmt.Errorf("device %d: %s: %w", id, err.Error(), syscall.EIO)
}

// ContainerInfo describes a container. Size includes holes.
type ContainerInfo struct {
	ID   uint64
	Size int64
}

// List returns the containers in order.
func (d *Device) List() ([]ContainerInfo, error) {
	entries, err := d.disk.ReadDir(containerDir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, d.blame(err)
	}
	var list []ContainerInfo
	for _, e := range entries {
		if id, err := strconv.ParseUint(e.Name, 16, 64); err == nil && !e.Dir && containerName(id) == containerDir+"/"+e.Name {
			list = append(list, ContainerInfo{id, e.Size})
		}
	}
	return list, nil
}

// Sync makes durable the records that have been written to some containers.
func (d *Device) Sync(containers []uint64) error {
	var group errgroup.Group
	group.SetLimit(parallelSyncs)
	for _, id := range containers {
		group.Go(func() error { return d.with(id, d.sync) })
	}
	return d.blame(group.Wait())
}

// syncAll makes every record durable.
func (d *Device) syncAll() error {
	var dirty []uint64
	d.mu.Lock()
	for id, c := range d.open {
		if c.isDirty() {
			dirty = append(dirty, id)
		}
	}
	d.mu.Unlock()
	return d.Sync(dirty)
}

// Punch gives back the space of some ranges, where the file system can. It passes
// over containers that are gone. A crash may undo it.
func (d *Device) Punch(ranges []Range) error {
	for _, r := range ranges {
		if r.Offset < 0 || r.Length < 0 || r.Length > 2*maxOffset-r.Offset {
			return invalid("a container has no range of %d bytes at %d", r.Length, r.Offset)
		}
	}
	for _, r := range merge(slices.Clone(ranges)) {
		err := d.with(r.Container, func(c *container) error {
			size, err := c.file.Size()
			if end := (size + Alignment - 1) / Alignment * Alignment; err == nil && r.Offset < end {
				err = c.file.PunchHole(r.Offset, min(r.Length, end-r.Offset))
			}
			return err
		})
		if err != nil && !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, errors.ErrUnsupported) {
			return d.blame(err)
		}
	}
	return nil
}

// merge sorts ranges and joins those that touch, in place.
func merge(ranges []Range) []Range {
	slices.SortFunc(ranges, func(a, b Range) int {
		return cmp.Or(cmp.Compare(a.Container, b.Container), cmp.Compare(a.Offset, b.Offset))
	})
	merged := ranges[:0]
	for _, r := range ranges {
		if n := len(merged) - 1; n >= 0 && merged[n].Container == r.Container && r.Offset <= merged[n].Offset+merged[n].Length {
			merged[n].Length = max(merged[n].Length, r.Offset+r.Length-merged[n].Offset)
		} else {
			merged = append(merged, r)
		}
	}
	return merged
}

func footprints(records []Record) []Range {
	ranges := make([]Range, len(records))
	for i, r := range records {
		ranges[i] = r.Range()
	}
	return ranges
}

// Free is [Device.Punch] for the footprints of records.
func (d *Device) Free(records []Record) error { return d.Punch(footprints(records)) }

// Delete removes containers, if they exist. A crash may bring them back.
func (d *Device) Delete(containers ...uint64) error {
	for _, id := range containers {
		d.forget(id)
		if err := d.disk.Remove(containerName(id)); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return d.blame(err)
		}
	}
	return nil
}

// Verify reads a record, and returns an error that matches EIO if it is damaged.
func (d *Device) Verify(r Record) error {
	if err := r.check(); err != nil {
		return err
	}
	b := getBuffer(r.Length)
	defer b.release()
	for skip := int64(0); skip < r.Length; skip += b.size {
		if _, err := d.load(r, skip, min(b.size, r.Length-skip), b); err != nil {
			return err
		}
	}
	return nil
}

// load returns n bytes of r from skip on, which are whole blocks and fit in b.
func (d *Device) load(r Record, skip, n int64, b *buffer) ([]byte, error) {
	data, sums := b.bytes[:n], b.bytes[n:n+blocks(n)*sumSize]
	err := d.with(r.Container, func(c *container) error {
		if n == r.Length {
			return readFull(c.file, b.bytes[:len(data)+len(sums)], r.Offset)
		}
		if err := readFull(c.file, data, r.Offset+skip); err != nil {
			return err
		}
		return readFull(c.file, sums, r.Offset+r.Length+skip/BlockSize*sumSize)
	})
	for at := int64(0); at < n && err == nil; at += BlockSize {
		if binary.LittleEndian.Uint32(sums[at/BlockSize*sumSize:]) != r.sum(skip+at, data[at:min(at+BlockSize, n)]) {
			err = fmt.Errorf("the checksum of block %d is wrong", (skip+at)/BlockSize)
		}
	}
	if err != nil {
		return nil, d.blame(fmt.Errorf("the record at %d in %s is damaged: %w", r.Offset, containerName(r.Container), err))
	}
	return data, nil
}

func readFull(f disk.File, b []byte, offset int64) error {
	n, err := f.ReadAt(b, offset)
	switch {
	case n == len(b):
		return nil
	case errors.Is(err, io.EOF):
		return errors.New("the container ends too soon")
	}
	return err
}

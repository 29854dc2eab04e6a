// Package slice copies part of a .npy file to another, in any order of axes, in
// parallel and in bounded memory.
//
// The index turns the input into a strided view, and the view into a box: nested
// loops over bytes. The box is cut into tiles, shaped so that both reading and
// writing one take long runs. Tiles are independent, so the ranks take them in
// turn and exchange nothing but their progress and their errors, unless the
// output is a joint file.
package slice

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/collio/collio/internal/comm/agree"
	"github.com/collio/collio/internal/layout/npyfile"
	"github.com/collio/collio/storage"
	_ "github.com/collio/collio/storage/mem"   // mem:// names
	_ "github.com/collio/collio/storage/posix" // plain paths
	"github.com/collio/collio/transport"
)

const (
	// maxRanks is the most ranks among which one process's memory can be shared.
	maxRanks = 1024

	processMemory = 128 << 20 // for the buffers of all the ranks in a process
	maxBuffer     = 16 << 20  // a rank has one for each side
	roundSize     = 32 << 20  // about what a rank copies between two agreements
)

// Order is the memory order of the output.
type Order int

// The orders.
const (
	SameOrder Order = iota // as the input
	COrder
	FortranOrder
)

// Job is one copy: Output = numpy.transpose(Input[Index], Axes), laid out in Order.
type Job struct {
	Input, Output string
	// Index is a NumPy basic index, without its brackets. Empty selects everything.
	Index string
	// Axes, unless nil, is the new order of the selection's axes.
	Axes  []int
	Order Order
	// Subfile makes the output a subfiled array, as it is anyway if it replaces
	// one. Zstd does so too, and compresses its chunks.
	Subfile, Zstd bool
	// Progress, if set, is told on rank 0 how many bytes of the data are written.
	Progress func(done, total int64)

	memory int64 // overrides the size of a buffer, so that tests reach many tiles
}

// Run carries out the job and returns the header of the output. It is
// collective, and every rank returns the same error.
func Run(ctx context.Context, c transport.Comm, job Job) (npyfile.Header, error) {
	terms, err := parseIndex(job.Index)
	if err != nil {
		return npyfile.Header{}, job.badIndex(err)
	}
	in, release, err := openInput(ctx, c, job.Input)
	if err != nil {
		return npyfile.Header{}, err
	}
	defer release()
	raw, err := agree.Root(ctx, c, func() ([]byte, error) { return loadHeader(ctx, in) })
	if err != nil {
		return npyfile.Header{}, fmt.Errorf("%s: %w", job.Input, err)
	}
	v, out, err := job.selection(raw, terms)
	if err != nil {
		return out, err
	}
	size, err := out.DataSize()
	if err != nil {
		return out, job.badIndex(err)
	}
	header := out.Encode()
	offset := int64(len(header))
	fill := func(dst *target) error {
		if size == 0 {
			return nil
		}
		return job.fill(ctx, c, in, dst, newBox(v, out, offset))
	}
	return out, job.write(ctx, c, out, header, offset+size, fill)
}

func (job Job) badIndex(err error) error {
	return fmt.Errorf("bad index '%s': %w", npyfile.Abbreviate(job.Index), err)
}

func loadHeader(ctx context.Context, f storage.File) ([]byte, error) {
	size, err := f.Size(ctx)
	if err != nil {
		return nil, err
	}
	return npyfile.Load(size, func(p []byte, offset int64) error {
		return readFull(ctx, f, p, []storage.Extent{{Offset: offset, Length: int64(len(p))}})
	})
}

// selection returns the part of the input to copy, and the header of the copy.
func (job Job) selection(raw []byte, terms []term) (view, npyfile.Header, error) {
	h, err := npyfile.Decode(raw)
	if err != nil {
		return view{}, h, err
	}
	v, err := view{int64(len(raw)), h.Shape, h.Strides()}.index(terms)
	if err != nil {
		return v, h, job.badIndex(fmt.Errorf("%w (%s has shape %s)", err, job.Input, npyfile.FormatShape(h.Shape)))
	}
	if job.Axes != nil {
		if v, err = v.transpose(job.Axes); err != nil {
			return v, h, fmt.Errorf("bad axes: %w", err)
		}
	}
	h.Shape = v.shape
	if job.Order != SameOrder {
		h.Fortran = job.Order == FortranOrder
	}
	return v, h, nil
}

// fill writes this rank's tiles of the box.
func (job Job) fill(ctx context.Context, c transport.Comm, in storage.File, out *target, whole box) (err error) {
	m := copier{in: in, out: out.file}
	if m.costs, err = job.costs(ctx, c, in.Traits(), out.file.Traits()); err != nil {
		return err
	}
	tiles := newTiling(whole, m.costs)
	read, _ := m.costs.accesses(tiles.tile)
	ranks := int64(c.Size())
	round := ranks * max(1, roundSize/(read.size()+read.runs*m.costs.gap[input]))
	for first, count := int64(0), tiles.count(); first < count; first += round {
		end := min(first+round, count)
		for k := first + int64(c.Rank()); k < end && err == nil; k += ranks {
			err = m.move(ctx, tiles.at(k))
		}
		if err := agree.Error(ctx, c, err); err != nil {
			return err
		}
		if err := out.handOver(ctx, c); err != nil {
			return err
		}
		if job.Progress != nil && c.Rank() == 0 {
			total := whole.size()
			job.Progress(total-int64(float64(total)*float64(count-end)/float64(count)), total)
		}
	}
	return nil
}

// costs returns the same costs on every rank, though hosts may see a file
// system differently: all must cut the same tiles.
func (job Job) costs(ctx context.Context, c transport.Comm, in, out storage.Traits) (costs, error) {
	memory := int64(maxBuffer)
	if job.memory > 0 {
		memory = job.memory
	} else if inProcess(c) {
		memory = min(memory, processMemory/2/int64(min(c.Size(), maxRanks)))
	}
	ctx, release := agree.Patient(ctx)
	defer release()
	traits := []int64{in.ReadGap, out.WriteGap, max(in.StageSize, out.StageSize)}
	err := transport.Allreduce(ctx, c, traits, transport.Max)
	return costs{gap: [2]int64(traits), stage: traits[2], memory: memory}, err
}

// copier copies tiles, one at a time.
type copier struct {
	in, out storage.File
	costs   costs
	buffers [2][]byte
	extents []storage.Extent
}

func (m *copier) move(ctx context.Context, tile box) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	read, write := m.costs.accesses(tile)
	data := m.buffer(read)
	m.extents = read.extents(m.extents)
	if err := readFull(ctx, m.in, data, m.extents); err != nil {
		return err
	}
	if shuffle := tile.between(read, write); !shuffle.inPlace() {
		shuffle.rearrange(m.buffer(write), data)
		data = m.buffers[output]
	}
	m.extents = write.extents(m.extents)
	_, err := m.out.WriteList(ctx, storage.IOD{Memory: [][]byte{data}, File: m.extents})
	return err
}

func (m *copier) buffer(a access) []byte {
	m.buffers[a.side] = slices.Grow(m.buffers[a.side][:0], int(a.size()))[:a.size()]
	return m.buffers[a.side]
}

func readFull(ctx context.Context, f storage.File, p []byte, extents []storage.Extent) error {
	r, err := f.ReadList(ctx, storage.IOD{Memory: [][]byte{p}, File: extents})
	if err == nil && r.Moved < int64(len(p)) {
		return errors.New("the input was cut short while it was being read")
	}
	return err
}

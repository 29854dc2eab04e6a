package mpiio_test

import (
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"

	"github.com/collio/collio/internal/layout/datatype"
	"github.com/collio/collio/internal/layout/datatype/typetest"
	"github.com/collio/collio/mpiio"
	"github.com/collio/collio/storage"
)

// history is a random program for some ranks, with the results that the model
// predicts. It depends on its seed alone. Ranks run freely, but for a fence
// wherever the model finds that two calls would race.
type history struct {
	*rand.Rand
	ranks  int
	stage  int64 // about how much one stage holds; accesses are a few times as long
	traits storage.Traits
	layout mpiio.Hints // if set, the files are subfiled arrays
	comms  [][]int     // their members
	files  []*modelFile
	steps  []step
	prefix string // if set, the files are there and not in the cluster's directory

	archive, archiveHint string // if set, the files are its members
}

// step is a call by some ranks, each of which is told its index among them.
type step struct {
	what  string
	ranks []int
	do    func(p *player, i int)
}

func newHistory(seed uint64, ranks, length int) *history {
	h := &history{Rand: rand.New(rand.NewPCG(seed, 0)), ranks: ranks}
	h.stage = oneOf[int64](h, 7, 48, 64, 256, 1000, 4096)
	h.traits = storage.Traits{
		BlockSize: oneOf[int64](h, 1, 16, 100, 4096), StageSize: oneOf(h, h.stage, 64<<10),
		ReadGap: oneOf[int64](h, 0, 8, 4096), WriteGap: oneOf[int64](h, 0, 8, 4096, 4096),
		Cached: h.chance(2), Readable: !h.chance(4),
	}
	if seed%3 == 0 {
		h.traits.Stripes, h.traits.BlockSize = 2+int(seed/3%3), h.stage
	}
	// The world, its even ranks backwards, its odd ranks, and its last rank.
	h.comms = make([][]int, 3)
	for rank := range ranks {
		h.comms[0], h.comms[1+rank%2] = append(h.comms[0], rank), append(h.comms[1+rank%2], rank)
	}
	slices.Reverse(h.comms[1])
	h.comms = append(h.comms, []int{ranks - 1})
	for i := range 3 {
		h.files = append(h.files, &modelFile{name: fmt.Sprintf("history%d-%d", seed, i)})
	}

	for len(h.steps) < length {
		m := h.files[min(h.IntN(3), h.IntN(3))]
		switch n := h.IntN(100); {
		case m.members == nil:
			h.open(m)
		case n < 65:
			h.access(m)
		case n < 73:
			h.setView(m)
		case n < 85:
			h.ask(m)
		case n < 97:
			h.control(m)
		default:
			h.close(m)
		}
	}
	for _, m := range h.files {
		if m.members != nil {
			h.close(m)
		}
	}
	return h
}

func oneOf[T any](h *history, choices ...T) T { return choices[h.IntN(len(choices))] }

func (h *history) chance(oneIn int) bool { return h.IntN(oneIn) == 0 }

func (h *history) add(ranks []int, what string, do func(p *player, i int)) {
	h.steps = append(h.steps, step{what, ranks, do})
}

func (h *history) fence() {
	h.add(h.comms[0], "fence", func(p *player, _ int) {
		p.finish()
		p.barrier()
	})
	for _, m := range h.files {
		m.settle()
		m.split = false
	}
}

// order makes sure that the touches of one call race with none before it.
func (h *history) order(m *modelFile, touches ...touch) {
	if slices.ContainsFunc(touches, func(t touch) bool { return slices.ContainsFunc(m.unordered, t.races) }) {
		h.fence()
	}
	m.unordered = append(m.unordered, touches...)
}

// endSplit readies m for a collective call.
func (h *history) endSplit(m *modelFile) {
	if m.split {
		h.add(m.members, "end "+m.name, func(p *player, _ int) { p.finish() })
		m.split = false
	}
}

// together adds a collective call that waits for all that the ranks have started.
func (h *history) together(m *modelFile, what string, do func(p *player, f *mpiio.File, i int)) {
	h.endSplit(m)
	h.add(m.members, m.name+": "+what, func(p *player, i int) { do(p, p.files[m], i) })
	m.settle()
}

func (h *history) hints() mpiio.Hints {
	hints, stage := mpiio.Hints{}, strconv.FormatInt(h.stage, 10)
	for _, choices := range [][]string{
		{"cb_buffer_size", stage},
		{"cb_block_size", "1", "24", stage},
		{"cb_nodes", "1", "2", "3", "64"},
		{"cb_config_list", "*:1", "*:*"},
		{"collio_pset_size", "1", "2"},
		{"collio_placement", "even", "per_host", "first"},
		{"collio_align_domains", "enable", "disable"},
		{"collio_persistent_domains", "enable", "disable"},
		{"romio_cb_read", "enable", "disable", "automatic"},
		{"romio_cb_write", "enable", "disable", "automatic"},
		{"romio_ds_read", "enable", "disable", "automatic"},
		{"romio_ds_write", "enable", "disable", "automatic"},
		{"ind_rd_buffer_size", stage},
		{"ind_wr_buffer_size", stage},
		{"collio_order", "rank", "file", "file"},
		{"collio_memory_limit", "64KiB"},
		{"collio_shared_memory", "disable", "enable"},
	} {
		if h.chance(4) {
			hints[choices[0]] = oneOf(h, choices[1:]...)
		}
	}
	hints["collio_dispatch"] = oneOf(h, "wait_all", "wait_all", "wait_all", "wait_all", "eager", "at_once", "pairs", "patient")
	hints["collio_eager_wait"] = "50us"
	return hints
}

func (h *history) open(m *modelFile) {
	h.fence()
	if m.comm = oneOf(h, 0, 0, 0, 0, 1, 1, 2, 3); h.comms[m.comm] == nil {
		m.comm = 0
	}
	comm, name, members := m.comm, m.name, h.comms[m.comm]
	if m.exists && h.chance(6) {
		h.add(members[:1], "delete "+name, func(p *player, _ int) { p.NoError(h.remove(p, name)) })
		m.exists, m.content = false, nil
		return
	}
	mode := oneOf(h, mpiio.ReadWrite, mpiio.ReadWrite, mpiio.ReadWrite, mpiio.ReadWrite, mpiio.WriteOnly, mpiio.ReadOnly)
	if mode != mpiio.ReadWrite && h.chance(3) {
		mode |= mpiio.Sequential
	}
	if mode&mpiio.ReadOnly == 0 {
		mode |= oneOf(h, 0, mpiio.Create, mpiio.Create, mpiio.Create|mpiio.Exclusive)
	}
	mode |= oneOf(h, 0, 0, 0, mpiio.Append, mpiio.Append, mpiio.DeleteOnClose, mpiio.UniqueOpen)
	var want error
	switch {
	case !m.exists && mode&mpiio.Create == 0:
		want = mpiio.ErrNoSuchFile
	case m.exists && mode&mpiio.Exclusive != 0:
		want = mpiio.ErrFileExists
	}
	hints := h.hints()
	h.add(members, fmt.Sprintf("open %s on %v: %v, %v", name, members, mode, hints), func(p *player, _ int) {
		hints := maps.Clone(hints)
		if mode&mpiio.Create != 0 {
			maps.Copy(hints, h.layout)
		}
		if h.archive != "" {
			hints[h.archiveHint] = h.archive
		}
		f, err := mpiio.Open(p.opening(), p.comms[comm], h.nameOf(p, name), mode, hints)
		if p.ErrorIs(err, want); err == nil {
			p.files[m] = f
			p.Equal(mode, f.Mode())
		}
	})
	if want != nil {
		return
	}
	m.exists, m.members, m.mode, m.policy, m.atomic = true, members, mode, hints["collio_dispatch"], false
	m.views, m.alike, m.shared = slices.Repeat([]modelView{byteView()}, len(members)), true, 0
	if mode&mpiio.Append != 0 {
		m.shared = m.size()
	}
	m.pointers = slices.Repeat([]int64{m.shared}, len(members))
	if h.chance(2) {
		h.setView(m)
	}
}

func (h *history) close(m *modelFile) {
	if m.mode&mpiio.DeleteOnClose != 0 {
		m.exists, m.content = false, nil
	}
	exists, content := m.exists, slices.Clone(m.content)
	h.together(m, "close", func(p *player, f *mpiio.File, _ int) {
		p.close(f)
		p.finish()
		got, err := h.stored(p, m.name)
		p.Equal(exists, err == nil)
		p.NoError(difference(content, got))
	})
	m.members = nil
}

func (h *history) setView(m *modelFile) {
	etype := typetest.Basic(oneOf(h, datatype.Byte, datatype.Int16, datatype.Int32, datatype.Float64))
	if h.chance(4) {
		etype = typetest.Recipe{Op: typetest.OpVector, Args: [][]int64{{2, 1, oneOf[int64](h, 1, 2)}}, Parts: []typetest.Type{etype}}.Build()
	}
	representation := oneOf(h, "native", "native", "native", "internal", "external32", "doubled")
	draw := func() modelView {
		for {
			v := newModelView(h.Int64N(h.stage), etype, typetest.Filetype(etype).Example(h.Int()), representation)
			if v.ascends() && v.extent <= 16*int64(len(v.tile)) {
				return v
			}
		}
	}
	// The views are identical, or interleave without overlap, or are unrelated.
	first, style, sequential := draw(), h.IntN(3), m.mode&mpiio.Sequential != 0
	if sequential {
		first.displacement, style = m.views[0].byteOffset(m.shared), 0
	}
	views := slices.Repeat([]modelView{first}, len(m.members))
	for i := range views {
		switch style {
		case 1:
			spread := typetest.Recipe{Op: typetest.OpResized, Args: [][]int64{{0, first.extent * int64(len(views))}}, Parts: []typetest.Type{first.filetype}}
			views[i] = newModelView(first.displacement+int64(i)*first.extent, etype, spread.Build(), representation)
		case 2:
			views[i] = draw()
		}
	}
	h.together(m, fmt.Sprintf("view, style %d, in %s of %v at %d: %v", style, representation, etype, first.displacement, first.filetype),
		func(p *player, f *mpiio.File, i int) {
			given := views[i].public()
			if sequential {
				given.Displacement = mpiio.CurrentDisplacement
			}
			p.NoError(f.SetView(p.ctx, given))
			p.Equal(views[i].public(), f.View())
			p.gives(views[i].extent)(f.TypeExtent(given.Filetype))
		})
	m.views, m.alike, m.shared = views, style == 0, 0
	clear(m.pointers)
}

// seek returns arguments that move a pointer, and where to.
func (h *history) seek(m *modelFile, v *modelView, current int64) (offset int64, whence int, to int64) {
	whence = h.IntN(3)
	from := map[int]int64{io.SeekStart: 0, io.SeekCurrent: current, io.SeekEnd: v.end(m.size())}[whence]
	if to = h.position(v); h.chance(3) {
		to = from
	}
	return to - from, whence, to
}

// position returns an offset near the start of a view, where the ranks meet.
func (h *history) position(v *modelView) int64 { return h.Int64N(1 + 3*h.stage/v.etype.Size()) }

// ask adds an independent call that moves no data.
func (h *history) ask(m *modelFile) {
	i := h.IntN(len(m.members))
	v, rank := m.views[i], m.members[i]
	check := func(what string, want int64, call func(p *player, f *mpiio.File) (int64, error)) {
		h.add([]int{rank}, m.name+": "+what, func(p *player, _ int) { p.gives(want)(call(p, p.files[m])) })
	}
	switch n := h.IntN(5); {
	case n == 0:
		h.order(m, touch{rank: rank, size: true})
		check("size", m.size(), func(p *player, f *mpiio.File) (int64, error) { return f.Size(p.ctx) })
	case n == 1 || m.mode&mpiio.Sequential != 0:
		at := h.position(&v)
		check("byte offset", v.byteOffset(at), func(_ *player, f *mpiio.File) (int64, error) { return f.ByteOffset(at) })
	case n == 2:
		check("position", m.pointers[i], func(_ *player, f *mpiio.File) (int64, error) { return f.Position() })
	case n == 3:
		h.order(m, touch{rank: rank, pointer: true})
		check("shared position", m.shared, func(p *player, f *mpiio.File) (int64, error) { return f.SharedPosition(p.ctx) })
	default:
		offset, whence, to := h.seek(m, &v, m.pointers[i])
		h.order(m, touch{rank: rank, size: whence == io.SeekEnd})
		check("seek", to, func(p *player, f *mpiio.File) (int64, error) { return f.Seek(p.ctx, offset, whence) })
		m.pointers[i] = to
	}
}

// control adds a collective call that moves no data.
func (h *history) control(m *modelFile) {
	size, refusal := h.Int64N(m.size()+2*h.stage), m.refusal(true, atOffset)
	switch h.IntN(6) {
	case 0:
		if refusal == nil {
			m.resize(size)
		}
		h.together(m, fmt.Sprint("set size ", size), func(p *player, f *mpiio.File, _ int) { p.ErrorIs(f.SetSize(p.ctx, size), refusal) })
	case 1:
		if refusal == nil {
			m.resize(max(size, m.size()))
		}
		h.together(m, fmt.Sprint("preallocate ", size), func(p *player, f *mpiio.File, _ int) { p.ErrorIs(f.Preallocate(p.ctx, size), refusal) })
	case 2:
		h.together(m, "sync", func(p *player, f *mpiio.File, _ int) { p.NoError(f.Sync(p.ctx)) })
	case 3:
		on := !m.atomic
		h.together(m, fmt.Sprint("atomic ", on), func(p *player, f *mpiio.File, _ int) {
			p.NoError(f.SetAtomic(p.ctx, on))
			p.Equal(on, f.Atomic())
		})
		m.atomic = on
	case 4:
		hints := h.hints()
		h.together(m, fmt.Sprint("hints ", hints), func(p *player, f *mpiio.File, _ int) {
			p.NoError(f.SetHints(p.ctx, hints))
			p.Equal(hints["collio_dispatch"], f.Hints()["collio_dispatch"])
		})
		m.policy = hints["collio_dispatch"]
	case 5:
		if m.alike && m.mode&mpiio.Sequential == 0 {
			offset, whence, to := h.seek(m, &m.views[0], m.shared)
			h.together(m, "seek shared", func(p *player, f *mpiio.File, _ int) { p.gives(to)(f.SeekShared(p.ctx, offset, whence)) })
			m.shared = to
		}
	}
}

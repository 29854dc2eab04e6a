package mpiio_test

import (
	"context"
	"flag"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/layout/datatype/typetest"
	"github.com/collio/collio/mpiio"
	"github.com/collio/collio/storage"
	"github.com/collio/collio/transport"
)

var (
	histories = flag.Uint64("histories", 24, "random histories to replay on each layout")
	firstSeed = flag.Uint64("first-seed", 1, "seed of the first history")
)

const historyLength = 120

func TestRandomHistoriesMatchTheModel(t *testing.T) {
	count := *histories
	if testing.Short() {
		count = min(count, 7) // one for each number of ranks
	}
	for seed := *firstSeed; seed < *firstSeed+count; seed++ {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			h := newHistory(seed, []int{4, 3, 5, 2, 8, 1, 6}[seed%7], historyLength)
			everywhere(t, h.replay)
		})
	}
}

// player is a rank that replays a history.
type player struct {
	*rank
	comms   []transport.Comm
	files   map[*modelFile]*mpiio.File
	pending []func() // checks of calls that are under way
}

func (p *player) finish() {
	for _, check := range slices.Backward(p.pending) {
		check()
	}
	p.pending = nil
}

func (h *history) replay(c *cluster) {
	c.disk.SetTraits(func(t *storage.Traits) {
		identity := t.Identity
		*t = h.traits
		t.Identity = identity
	})
	c.run(h.ranks, func(r *rank) {
		parity := r.within(r.id%2, r.id*(2*(r.id%2)-1)).comm
		p := &player{rank: r, files: map[*modelFile]*mpiio.File{}}
		p.comms = []transport.Comm{r.comm, parity, parity, r.within(r.id, 0).comm}
		where := &stepReporter{T: c.t, history: h, rank: r.id, ctx: r.ctx}
		r.Assertions = require.New(where)
		for n, s := range h.steps {
			// A call that cannot be cancelled takes other paths. Ranks mix both kinds.
			if r.ctx = where.ctx; (n/16+r.id*(n/64))%2 == 0 {
				r.ctx = context.Background()
			}
			if i := slices.Index(s.ranks, r.id); i >= 0 {
				where.step = n
				s.do(p, i)
			}
		}
	})
}

// stepReporter adds the history so far to the first rank's failure.
type stepReporter struct {
	*testing.T
	history    *history
	rank, step int
	ctx        context.Context
}

func (s *stepReporter) Errorf(format string, args ...any) {
	if s.ctx.Err() != nil {
		return
	}
	s.Logf("rank %d, traits %+v", s.rank, s.history.traits)
	for n, step := range s.history.steps[:s.step+1] {
		s.Logf("%d %v %s", n, step.ranks, step.what)
	}
	s.T.Errorf(format, args...)
}

// part is one rank's arguments in a data access, and their effect.
type part struct {
	position, count, origin int64
	datatype                typetest.Type
	memory, inFile          []int64 // of each byte of the data
	before, after           []byte  // the buffer
	moved                   int64
}

// part draws a buffer of whole etypes.
func (h *history) part(v *modelView, write bool, most int64) *part {
	p := &part{datatype: v.etype}
	switch h.IntN(3) {
	case 0:
		p.datatype = typetest.Buffertype(v.etype).Example(h.Int())
	case 1:
		if t := typetest.Any(v.etype.Elements[0].Basic).Example(h.Int()); write && t.Size()%v.etype.Size() == 0 {
			p.datatype = t
		}
	}
	if !h.chance(8) {
		p.count = 1 + h.Int64N(1+most/max(p.datatype.Size(), p.datatype.Extent()/8, -p.datatype.Extent()/8, 1))
	}
	var length int64
	length, p.origin = p.datatype.Buffer(p.count)
	p.memory, p.before = p.datatype.Offsets(p.count), make([]byte, length)
	for i := range p.before {
		p.before[i] = byte(h.Uint32())
	}
	p.after = slices.Clone(p.before)
	return p
}

// apply carries out p in the model.
func (p *part) apply(m *modelFile, v *modelView, write bool) {
	var data []byte
	if write {
		for _, at := range p.memory {
			data = append(data, p.before[p.origin+at])
		}
		m.write(p.inFile, v.encode(data))
	} else {
		data = v.decode(m.read(p.inFile))
		for i, b := range data {
			p.after[p.origin+p.memory[i]] = b
		}
	}
	p.moved = int64(len(data))
}

func (h *history) access(m *modelFile) {
	form := oneOf(h, accessForms...)
	for form.positioning == atSharedPointer && !m.alike || m.refusal(form.write, form.positioning) != nil && !h.chance(8) {
		form = oneOf(h, accessForms...)
	}
	first, ranks := 0, m.members
	if form.collective {
		h.endSplit(m)
	} else {
		first = h.IntN(len(ranks))
		ranks = ranks[first : first+1]
	}
	want, culprit, late := m.refusal(form.write, form.positioning), -1, -1
	if want == nil && form.positioning == atOffset && m.policy == "wait_all" && h.chance(10) {
		want, culprit = mpiio.ErrArgument, h.IntN(len(ranks))
	}
	if form.collective && m.policy != "wait_all" && h.chance(3) {
		late = h.IntN(len(ranks))
	}

	most, apart := oneOf(h, h.stage/4, h.stage, 3*h.stage), h.chance(3)
	parts, touches := make([]*part, len(ranks)), make([]touch, len(ranks))
	next := h.position(&m.views[first])
	for i, rank := range ranks {
		v := &m.views[first+i]
		p := h.part(v, form.write, most)
		pointer := map[positioning]*int64{atOwnPointer: &m.pointers[first+i], atSharedPointer: &m.shared, atOffset: &next}[form.positioning]
		p.position, p.inFile = *pointer, v.offsets(*pointer, v.scale*int64(len(p.memory)))
		if want == nil && (form.positioning != atOffset || apart) {
			*pointer += int64(len(p.memory)) / v.etype.Size()
		}
		if i == culprit {
			p.position = -1
		}
		parts[i], touches[i] = p, touch{
			rank: rank, background: form.synchronism != blocks, write: form.write, offsets: p.inFile,
			size: len(p.inFile) > 0 && p.inFile[len(p.inFile)-1] >= m.settled, pointer: form.positioning == atSharedPointer,
		}
	}
	what := fmt.Sprintf("%s: %s", m.name, form.name)
	if want == nil {
		h.order(m, touches...)
		for i, p := range parts { // in rank order, so that the highest rank's bytes stay
			p.apply(m, &m.views[first+i], form.write)
			what += fmt.Sprintf(" %d@%d", len(p.memory), p.position)
		}
	}
	m.split = m.split || form.synchronism == splits

	number := len(h.steps)
	h.add(ranks, what, func(r *player, i int) {
		if i == late {
			time.Sleep(3 * time.Millisecond)
		}
		p, buffer := parts[i], slices.Clone(parts[i].before)
		wait := form.call(r.files[m], r.ctx, p.position, mpiio.TypedAt(buffer, p.origin, p.count, public(p.datatype)))
		check := func() {
			n, err := wait()
			r.ErrorIs(err, want, "step %d", number)
			r.Equal(p.moved, n, "step %d", number)
			r.NoError(difference(p.after, buffer), "the buffer of step %d, %d of %v", number, p.count, p.datatype)
		}
		if form.synchronism == blocks {
			check()
		} else {
			r.pending = append(r.pending, check)
		}
	})
}

package team

import (
	"context"
	"encoding/binary"
	"math/bits"
	"slices"
	"sync/atomic"
	"unsafe"

	"github.com/collio/collio/internal/comm/fabric"
	"github.com/collio/collio/internal/comm/shm"
)

// cacheLine is generous: some processors fetch lines in pairs.
const cacheLine = 128

// room is where the processes of one host meet. Its hall and seats lie in a
// block of shared memory that the leader owns.
type room struct {
	hall   *hall
	seats  []seat
	mine   int   // this rank's seat; 0 is the leader's
	offset int64 // of the block
	lost   error // why this rank left early; the next time it would be counted twice
}

type hall struct {
	over    shm.Bell // rung when the ranks may leave
	sum     Summary
	notice  Notice
	_       [2*cacheLine - unsafe.Sizeof(shm.Bell{}) - unsafe.Sizeof(Summary{}) - unsafe.Sizeof(Notice{})]byte
	full    shm.Bell // rung for the leader when all have arrived
	arrived atomic.Int64
	staying atomic.Int64 // ranks that have yet to leave for good
	_       [cacheLine - unsafe.Sizeof(shm.Bell{}) - 16]byte
	commons
	_ [cacheLine - unsafe.Sizeof(commons{})]byte
}

type seat struct {
	sum    Summary
	pocket Notice
	notice Notice
	bell   shm.Bell
	claim  claim
	_      [2*cacheLine - unsafe.Sizeof(claim{}) - unsafe.Sizeof(Summary{}) - 2*unsafe.Sizeof(Notice{}) - unsafe.Sizeof(shm.Bell{})]byte
}

// Notice tells the host's other processes of a block of shared memory that holds so many items.
type Notice struct{ Offset, Size, Items int64 }

// GroupBy returns the ranks below size, grouped by key. Ranks ascend within
// each group, and groups come in the order of their first ranks.
func GroupBy(size int, key func(rank int) int) [][]int {
	var groups [][]int
	index := map[int]int{}
	for rank := range size {
		k := key(rank)
		i, seen := index[k]
		if !seen {
			i, index[k], groups = len(groups), len(groups), append(groups, nil)
		}
		groups[i] = append(groups[i], rank)
	}
	return groups
}

// Hosts returns g's ranks, grouped by host.
func Hosts(g *fabric.Group) [][]int {
	return GroupBy(g.Size(), func(rank int) int { return g.Endpoint().Host(g.WorldRank(rank)) })
}

// Salts of the subgroups that a team makes.
const (
	saltHost = iota + 1
	saltLeaders
)

// openRoom has the host's leader make the room and tell the others where it
// is. It reports whether this rank can do its part with shared memory.
func (t *Team) openRoom(allowed bool) (bool, error) {
	if len(t.near) == 1 {
		return allowed, nil
	}
	const hallSize = int64(unsafe.Sizeof(hall{}))
	memory, size := t.group.Endpoint().Memory(), hallSize+int64(len(t.near))*int64(unsafe.Sizeof(seat{}))
	var address []byte
	if t.group.Rank() == t.near[0] && allowed {
		if offset, ok := memory.Alloc(size); ok {
			clear(memory.Bytes(offset, size))
			shm.Cast[hall](memory.Bytes(offset, size), 1)[0].staying.Store(int64(len(t.near)))
			address = binary.LittleEndian.AppendUint64(nil, uint64(offset))
		}
	}
	address, err := t.group.Subset(t.near, saltHost).Bcast(context.Background(), 0, address)
	if err != nil || len(address) == 0 {
		return false, Lost(err)
	}
	offset := int64(binary.LittleEndian.Uint64(address))
	block := memory.Bytes(offset, size)
	t.room = &room{
		hall: &shm.Cast[hall](block, 1)[0], seats: shm.Cast[seat](block[hallSize:], len(t.near)),
		mine: slices.Index(t.near, t.group.Rank()), offset: offset,
	}
	return allowed, nil
}

func (t *Team) closeRoom() {
	memory := t.group.Endpoint().Memory()
	if t.pocket.Size > 0 {
		memory.Free(t.pocket.Offset)
	}
	if r := t.room; r != nil {
		if r.hall.staying.Add(-1); r.mine == 0 {
			memory.FreeLater(r.offset, &r.hall.staying)
		}
	}
	t.room, t.pocket = nil, Notice{}
}

// assemble waits for the host's processes, and has one of them conclude before
// any leaves: the leader, or else the last to arrive.
func (r *room) assemble(ep *fabric.Endpoint, byLeader bool, conclude func() error) error {
	if r.lost != nil {
		return r.lost
	}
	h := r.hall
	over, full := h.over.Load(), h.full.Load()
	last := h.arrived.Add(1) == int64(len(r.seats))
	if concludes := byLeader && r.mine == 0 || !byLeader && last; !concludes {
		if last {
			h.full.Ring()
		}
		r.lost = Lost(ep.Await(&h.over, over, true))
		return r.lost
	}
	if !last {
		r.lost = Lost(ep.Await(&h.full, full, true))
	}
	if r.lost == nil {
		h.arrived.Store(0)
		r.lost = conclude()
	}
	if r.lost == nil {
		h.over.Ring()
	}
	return r.lost
}

func (t *Team) inRoom(sum *Summary, err error, last Work) (cause, broken error) {
	r, h := t.room, t.room.hall
	if r.lost != nil { // its seat may still be read
		return nil, r.lost
	}
	r.seats[r.mine].sum = *sum
	broken = r.assemble(t.group.Endpoint(), t.hosts > 1, func() error {
		h.sum = r.seats[0].sum
		for i := 1; i < len(r.seats); i++ {
			h.sum.add(&r.seats[i].sum)
		}
		if t.hosts > 1 {
			h.sum.Data.EndHost()
			if broken := t.reduce(t.leaders, &h.sum); broken != nil {
				return broken
			}
		}
		if last == nil || !h.sum.sound() {
			return nil
		}
		if err = last(&h.sum); err != nil {
			h.sum.failed = int64(t.group.Rank())
		}
		if t.hosts == 1 || h.sum.Flags&Worked == 0 {
			return nil
		}
		outcome := Blank(0)
		outcome.failed = h.sum.failed
		broken := t.reduce(t.leaders, &outcome)
		h.sum.failed = outcome.failed
		return broken
	})
	if broken == nil {
		*sum = h.sum
	}
	return err, broken
}

// Give leaves a number for a seat, which has it from Given once the reduction is
// over. Only its [Work] may call it, and only among processes.
func (t *Team) Give(seat int, n int64) { t.room.seats[seat].sum.Most = n }

// Given returns what Give has left for this process.
func (t *Team) Given() int64 { return t.room.seats[t.room.mine].sum.Most }

// Seats returns the number of ranks that share memory with this one, itself included.
func (t *Team) Seats() int {
	if t.table != nil {
		return len(t.table.seats)
	}
	return len(t.near)
}

// Brought returns what a seat brought to the reduction. Only its [Work] may call it.
func (t *Team) Brought(seat int) *Summary {
	if t.table != nil {
		return &t.table.seats[seat].sum
	}
	return &t.room.seats[seat].sum
}

// OpenPocket returns shared memory that belongs to this process except during a
// reduction's [Work], or nil if there is none.
func (t *Team) OpenPocket(size int64) []byte {
	if t.room == nil {
		return nil
	}
	if memory := t.group.Endpoint().Memory(); size > t.pocket.Size {
		size := int64(1) << bits.Len64(uint64(size-1))
		offset, ok := memory.Alloc(size)
		if !ok {
			return nil
		} else if t.pocket.Size > 0 {
			memory.Free(t.pocket.Offset)
		}
		t.pocket = Notice{Offset: offset, Size: size}
		t.room.seats[t.room.mine].pocket = t.pocket
	}
	return t.Pocket(t.room.mine)[:size]
}

// Pocket returns the pocket that a seat has opened.
func (t *Team) Pocket(seat int) []byte {
	p := &t.room.seats[seat].pocket
	return t.group.Endpoint().Memory().Bytes(p.Offset, p.Size)
}

// Near returns the processes that share memory with this one, itself included.
// A place in it is a seat, and the first is the leader's.
func (t *Team) Near() []int { return t.near }

// Leaders returns the leaders of all hosts, to a leader that is not the only one.
func (t *Team) Leaders() *fabric.Group { return t.leaders }

// Confer posts a notice, and waits for the host's other processes to. The leader
// then runs lead, and all get its notice. This process is not alone on its host.
func (t *Team) Confer(mine Notice, lead func() (Notice, error)) (Notice, error) {
	r := t.room
	r.seats[r.mine].notice = mine
	err := r.assemble(t.group.Endpoint(), true, func() (err error) {
		r.hall.notice, err = lead()
		return err
	})
	if err != nil {
		return Notice{}, err
	}
	return r.hall.notice, nil
}

// Posted returns the notice that a seat brought to the last [Team.Confer].
func (t *Team) Posted(seat int) Notice { return t.room.seats[seat].notice }

// Bell returns the bell of a seat.
func (t *Team) Bell(seat int) *shm.Bell { return &t.room.seats[seat].bell }

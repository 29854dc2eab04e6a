package team

import (
	"context"
	"encoding/binary"
	"slices"
	"sync/atomic"
	"unsafe"

	"github.com/collio/collio/internal/comm/fabric"
)

// cacheLine is generous: some processors fetch lines in pairs.
const cacheLine = 128

// PocketSize is how much data a process can bring to a meeting.
const PocketSize = 64 << 10

// room is where the processes of one host meet. Its hall and seats lie in a
// block of shared memory that the leader owns. Casting that block is sound
// because it is page-aligned and large enough, and the types hold no pointers.
type room struct {
	hall   *hall
	seats  []seat
	mine   int   // this rank's seat; 0 is the leader's
	offset int64 // of the block
	lost   error // why this rank left a meeting early; at another it would be counted twice
}

type hall struct {
	over    fabric.Bell // rung at the end of each meeting
	sum     Tally
	_       [2*cacheLine - unsafe.Sizeof(fabric.Bell{}) - unsafe.Sizeof(Tally{})]byte
	full    fabric.Bell // rung for the leader when all have arrived
	arrived atomic.Int64
	_       [cacheLine - unsafe.Sizeof(fabric.Bell{}) - 8]byte
}

type seat struct {
	tally  Tally
	notice int64
	_      [cacheLine - unsafe.Sizeof(Tally{}) - 8]byte
	pocket [PocketSize]byte
}

// Hosts returns g's ranks, grouped by host.
func Hosts(g *fabric.Group) [][]int {
	return GroupBy(g.Size(), func(rank int) int { return g.Endpoint().Host(g.WorldRank(rank)) })
}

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

// Salts of the subgroups that a team makes.
const (
	saltHost = iota + 1
	saltLeaders
)

// openRoom has the host's leader make the room and tell the others where it
// is. It reports whether this rank can do its part with shared memory.
func (t *Team) openRoom(allowed bool) (bool, error) {
	ep, rank := t.group.Endpoint(), t.group.Rank()
	members := t.nodes[slices.IndexFunc(t.nodes, func(n []int) bool { return slices.Contains(n, rank) })]
	if len(members) == 1 {
		return allowed, nil
	}
	size := int64(unsafe.Sizeof(hall{})) + int64(len(members))*int64(unsafe.Sizeof(seat{}))
	var address []byte
	if rank == members[0] && allowed {
		if offset, ok := ep.Alloc(size); ok {
			clear(ep.Bytes(offset, int64(unsafe.Sizeof(hall{}))))
			address = binary.LittleEndian.AppendUint64(nil, uint64(offset))
		}
	}
	address, err := t.group.Subset(members, saltHost).Bcast(context.Background(), 0, address)
	if err != nil || len(address) == 0 {
		return false, Lost(err)
	}
	offset := int64(binary.LittleEndian.Uint64(address))
	block := ep.Bytes(offset, size)
	t.room = &room{
		hall:   (*hall)(unsafe.Pointer(&block[0])),
		seats:  unsafe.Slice((*seat)(unsafe.Pointer(&block[unsafe.Sizeof(hall{})])), len(members)),
		mine:   slices.Index(members, rank),
		offset: offset,
	}
	return allowed, nil
}

func (t *Team) closeRoom() {
	if t.room != nil && t.room.mine == 0 {
		t.group.Endpoint().Free(t.room.offset)
	}
	t.room = nil
}

func (t *Team) findLeaders() {
	if len(t.nodes) == 1 || t.room != nil && t.room.mine != 0 {
		return
	}
	leaders := make([]int, len(t.nodes))
	for i, n := range t.nodes {
		leaders[i] = n[0]
	}
	t.leaders = t.group.Subset(leaders, saltLeaders)
}

func (t *Team) inRoom(tally *Tally, err error, last Errand) (cause, broken error) {
	r, ep := t.room, t.group.Endpoint()
	h := r.hall
	over, full := h.over.Load(), h.full.Load()
	r.seats[r.mine].tally = *tally
	isLast := h.arrived.Add(1) == int64(len(r.seats))
	switch {
	case isLast && len(t.nodes) == 1:
		r.total()
		if last != nil && h.sum.sound() {
			if err = last(&h.sum); err != nil {
				h.sum.failed = int64(t.group.Rank())
			}
		}
		h.over.Ring()
	case t.leaders != nil:
		if !isLast {
			if broken := ep.Await(&h.full, full); broken != nil {
				return nil, Lost(broken)
			}
		}
		r.total()
		if broken := t.reduce(t.leaders, &h.sum); broken != nil {
			return nil, broken
		}
		h.over.Ring()
	default:
		if isLast {
			h.full.Ring()
		}
		if broken := ep.Await(&h.over, over); broken != nil {
			return nil, Lost(broken)
		}
	}
	*tally = h.sum
	return err, nil
}

// total adds up the seats and readies the room for the next meeting.
func (r *room) total() {
	sum := r.seats[0].tally
	for i := 1; i < len(r.seats); i++ {
		sum.add(&r.seats[i].tally)
	}
	r.hall.sum = sum
	r.hall.arrived.Store(0)
}

// Pocket returns the shared memory of a process in a team that
// [Team.RunsErrands]. It belongs to that process, except during an errand.
func (t *Team) Pocket(rank int) []byte { return t.room.seats[rank].pocket[:] }

// Brought returns what a rank brought to the meeting. Only an errand may call it.
func (t *Team) Brought(rank int) *Tally {
	if t.table != nil {
		return &t.table.seats[rank].tally
	}
	return &t.room.seats[rank].tally
}

// Post leaves a number for the other processes of this node to read, from the
// next meeting on. The process must not be alone on its node.
func (t *Team) Post(notice int64) { t.room.seats[t.room.mine].notice = notice }

// Posted returns what the i-th process of this node has posted.
func (t *Team) Posted(i int) int64 { return t.room.seats[i].notice }

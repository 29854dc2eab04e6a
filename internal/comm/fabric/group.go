package fabric

import (
	"context"
	"slices"
	"sync/atomic"

	"github.com/collio/collio/internal/base/fault"
)

// ID names a message space, or a shared object, within a world.
type ID [2]uint64

// The spaces that every world has. All others are hashes.
var (
	worldID   = ID{0, 1}
	controlID = ID{0, 2} // joining and leaving
	serviceID = ID{0, 3} // requests and replies
	foreignID = ID{0, 4} // parent of the groups that Process.Group makes
)

// The ways in which one ID comes from another.
const (
	byDerive uint64 = iota
	bySubset
	bySplit
	byCollective
	byForeign
)

// child returns an ID that, short of a 128-bit collision, no other arguments give.
func (id ID) child(way, a, b uint64) ID {
	// Each word is taken in by a Feistel network, whose rounds are SplitMix64's output function.
	for _, word := range [...]uint64{way, way, a, a, b, b, 0, 0} {
		z := id[1] + word + 0x9e3779b97f4a7c15
		z = (z ^ z>>30) * 0xbf58476d1ce4e5b9
		z = (z ^ z>>27) * 0x94d049bb133111eb
		id = ID{id[1], id[0] ^ z ^ z>>31}
	}
	return id
}

// Group is one rank's handle on an ordered set of ranks with its own message
// space. Messages from one rank with one tag arrive in order. Any number of
// goroutines may send and receive, but collectives run one at a time.
type Group struct {
	e          *Endpoint
	id         ID
	rank, size int
	members    []int32 // world ranks, nil for the world's own order; never changed
	scope      ID      // see DeriveScope; zero outside any
	control    bool    // its waits outlast failures and finished ranks

	derived     atomic.Uint64
	collectives uint64
	round       round
	scratch     []byte
}

// Handle is a comparable value for a group, on which public types are defined.
type Handle struct{ g *Group }

// HandleOf returns the handle of g.
func HandleOf(g *Group) Handle { return Handle{g} }

// Group returns the group of h, or nil for the zero Handle.
func (h Handle) Group() *Group { return h.g }

func (e *Endpoint) newGroup(id ID) *Group {
	return &Group{e: e, id: id, rank: e.rank, size: e.Size(), control: id == controlID}
}

// Rank returns this rank's number in the group.
func (g *Group) Rank() int { return g.rank }

// Size returns the number of ranks in the group.
func (g *Group) Size() int { return g.size }

// ID returns the name of the group, which is the same on all its ranks.
func (g *Group) ID() ID { return g.id }

// Endpoint returns this rank's endpoint.
func (g *Group) Endpoint() *Endpoint { return g.e }

// WorldRank returns the number in the world of the group's rank r.
func (g *Group) WorldRank(r int) int {
	if g.members == nil {
		return r
	}
	return int(g.members[r])
}

// Derive returns the same ranks with a fresh message space, without
// communication: the k-th call gives the same group on every rank.
func (g *Group) Derive() *Group {
	id := g.id.child(byDerive, g.derived.Add(1), 0)
	return &Group{e: g.e, id: id, rank: g.rank, size: g.size, members: g.members, scope: g.scope}
}

// DeriveScope is Derive for a group that starts a scope, which the groups made
// from it share. A [Finisher] keeps its rank in a scope after the body returns.
func (g *Group) DeriveScope() *Group {
	derived := g.Derive()
	derived.scope = derived.id
	return derived
}

// Subset returns the group of the given ranks of g, in that order, without
// communication. Only they call it, all with the same arguments; equal
// arguments give the same message space again. It takes time in proportion to
// len(ranks), and returns nil on a rank that is not among them.
func (g *Group) Subset(ranks []int, salt uint64) *Group {
	rank := slices.Index(ranks, g.rank)
	if rank < 0 {
		return nil
	}
	members := make([]int32, len(ranks))
	digest := uint64(len(ranks))
	for i, r := range ranks {
		members[i] = int32(g.WorldRank(r))
		digest = (digest ^ uint64(r)) * 0x9e3779b97f4a7c15
		digest ^= digest >> 29
	}
	id := g.id.child(bySubset, salt, digest)
	return &Group{e: g.e, id: id, rank: rank, size: len(ranks), members: members, scope: g.scope, control: g.control}
}

func (g *Group) checkRank(r int) error {
	if r < 0 || r >= g.size {
		return fault.New(fault.Argument, "there is no rank %d: the ranks are 0 to %d", r, g.size-1)
	}
	return nil
}

// interrupted returns the reason, if any, for which g's waits end at once.
func (g *Group) interrupted(ctx context.Context) error {
	if g.control {
		return nil
	}
	return g.e.interrupted(ctx)
}

func (e *Endpoint) interrupted(ctx context.Context) error {
	if err := interruption(ctx); err != nil {
		return err
	}
	return interruption(e.world.ctx)
}

// Send sends data and waits until it may be reused. Up to MaxInline bytes are
// buffered; a longer message waits for its receive.
func (g *Group) Send(ctx context.Context, to, tag int, data []byte) error {
	if err := g.interrupted(ctx); err != nil {
		return err
	}
	_, err := g.StartSend(to, tag, data).Wait(ctx)
	return err
}

// Recv receives the next message from a rank with a tag, and returns its
// length. A message longer than buf is dropped with ErrTruncated.
func (g *Group) Recv(ctx context.Context, from, tag int, buf []byte) (n int, err error) {
	if err := g.interrupted(ctx); err != nil {
		return 0, err
	}
	return g.StartRecv(from, tag, buf).Wait(ctx)
}

// StartSend starts to send one message, which must stay unchanged until Wait returns.
func (g *Group) StartSend(to, tag int, data []byte) *Transfer {
	return g.transfer(true, to, int64(tag), data).start()
}

// StartRecv starts to receive one message. It progresses
// while this process waits for anything.
func (g *Group) StartRecv(from, tag int, data []byte) *Transfer {
	return g.transfer(false, from, int64(tag), data).start()
}

// transfer prepares a send to, or a receive from, the group's rank r.
func (g *Group) transfer(sending bool, r int, tag int64, data []byte) *Transfer {
	if err := g.checkRank(r); err != nil {
		t := g.e.newTransfer(sending, g.id, g.e.rank, tag, nil)
		t.err = err
		return t
	}
	t := g.e.newTransfer(sending, g.id, g.WorldRank(r), tag, data)
	t.scope, t.control = g.scope, g.control
	return t
}

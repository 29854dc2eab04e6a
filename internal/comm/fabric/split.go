package fabric

import (
	"cmp"
	"context"
	"encoding/binary"
	"slices"
)

// Split is the collective that parts g into one group for each color, ordered
// by key and then by rank in g. A rank with a negative color gets nil.
func (g *Group) Split(ctx context.Context, color, key int) (*Group, error) {
	r := g.begin(ctx, opSplit)
	mine := binary.LittleEndian.AppendUint64(nil, uint64(color))
	all := r.allgather(binary.LittleEndian.AppendUint64(mine, uint64(key)))
	if err := r.end(); err != nil {
		return nil, err
	}
	// Goroutine ranks sort once and share the member lists.
	id := r.id().child(bySplit, 0, 0)
	p := g.e.Shared(id, g.size, func() any { return g.partition(all) }).(*partition)
	if color < 0 {
		return nil, nil
	}
	members := p.members[color]
	id = id.child(bySplit, uint64(color), 1)
	return &Group{e: g.e, id: id, rank: int(p.ranks[g.rank]), size: len(members), members: members, scope: g.scope}, nil
}

type partition struct {
	members map[int][]int32 // world ranks, by color
	ranks   []int32         // new rank, by old rank
}

func (g *Group) partition(choices [][]byte) *partition {
	field := func(rank, i int) int { return int(int64(binary.LittleEndian.Uint64(choices[rank][8*i:]))) }
	order := make([]int, g.size)
	for rank := range order {
		order[rank] = rank
	}
	slices.SortFunc(order, func(a, b int) int { return cmp.Or(cmp.Compare(field(a, 1), field(b, 1)), a-b) })

	p := &partition{members: map[int][]int32{}, ranks: make([]int32, g.size)}
	for _, rank := range order {
		color := field(rank, 0)
		p.ranks[rank] = int32(len(p.members[color]))
		p.members[color] = append(p.members[color], int32(g.WorldRank(rank)))
	}
	return p
}

// Package fdomain cuts the byte range of a collective call into file domains,
// one for each aggregator, and each domain into stages. It is pure arithmetic.
package fdomain

// Range is the bytes [Lo, Hi).
type Range struct{ Lo, Hi int64 }

// Len returns the number of bytes in r.
func (r Range) Len() int64 { return r.Hi - r.Lo }

// Empty reports whether r holds no byte.
func (r Range) Empty() bool { return r.Hi <= r.Lo }

// Overlaps reports whether r and o share a byte.
func (r Range) Overlaps(o Range) bool { return max(r.Lo, o.Lo) < min(r.Hi, o.Hi) }

// Partition is a range cut into domains. Inner edges lie on multiples of the
// block size, so that no block has two writers, and the domains' sizes
// differ by at most one block. Every query is O(1).
//
// A domain's depth is the distance from its origin, the start of its first
// block. All domains are cut into stages at the same depths, which lets the
// ranks name one round of the exchange by a range of depths.
type Partition struct {
	whole        Range
	block, stage int64
	first        int64 // index of the first block
	each, extra  int64 // the first extra domains have each+1 blocks, the rest each; the last may have one more
	count        int
	lap          int64 // bytes in one deal, if the blocks are dealt
}

// Cut divides whole, which starts at or after 0, into at most n domains: fewer
// if it has fewer blocks. n, block and stage are positive.
func Cut(whole Range, n int, block, stage int64) Partition {
	p := Partition{whole: whole, block: block, stage: StageSize(block, stage)}
	if whole.Empty() {
		return p
	}
	p.first = whole.Lo / block
	blocks := (whole.Hi-1)/block - p.first + 1
	p.count = int(min(int64(n), blocks))
	p.each, p.extra = blocks/int64(p.count), blocks%int64(p.count)
	// The outer blocks are partial, so the domains at the ends get spare blocks
	// first, starting with the emptier one.
	if head, tail := whole.Lo%block, block-1-(whole.Hi-1)%block; p.extra > 1 || p.extra == 1 && tail > head {
		p.extra--
	}
	return p
}

// Deal gives the blocks of the file to n domains in turn, from offset 0, so that
// a domain has the same devices of a striped file throughout. A domain's depths
// then count only its own blocks. whole is at least n blocks long and ends below
// 2^62, and stage divides block.
func Deal(whole Range, n int, block, stage int64) Partition {
	lap := int64(n) * block
	return Partition{whole: whole, block: block, stage: stage, first: whole.Lo / lap * int64(n), each: 1, count: n, lap: lap}
}

// StageSize returns the largest whole number of blocks that fits in limit
// bytes, or limit itself if not even one does.
func StageSize(block, limit int64) int64 {
	if limit < block {
		return limit
	}
	return limit - limit%block
}

// Count returns the number of domains. None is empty.
func (p *Partition) Count() int { return p.count }

// Stage returns the size of a full stage.
func (p *Partition) Stage() int64 { return p.stage }

// Origin returns the offset at which domain i has depth 0.
func (p *Partition) Origin(i int) int64 {
	return (p.first + int64(i)*p.each + min(int64(i), p.extra)) * p.block
}

// DepthAt returns the least depth of domain i that lies at or after offset,
// which is not before the domain's origin.
func (p *Partition) DepthAt(i int, offset int64) int64 {
	offset -= p.Origin(i)
	if p.lap == 0 {
		return offset
	}
	return offset/p.lap*p.block + min(offset%p.lap, p.block)
}

// Reach returns the first and the last of the domains that r, a part of the
// whole range, may have bytes in.
func (p *Partition) Reach(r Range) (first, last int) {
	if p.lap > 0 {
		return 0, p.count - 1
	}
	return p.Owner(r.Lo), p.Owner(r.Hi - 1)
}

// Domain returns domain i or, if the blocks are dealt, a range that holds it.
func (p *Partition) Domain(i int) Range {
	r := Range{max(p.Origin(i), p.whole.Lo), p.whole.Hi}
	if i+1 < p.count && p.lap == 0 {
		r.Hi = p.Origin(i + 1)
	}
	return r
}

// Owner returns the domain that holds offset, which lies in the whole range.
func (p *Partition) Owner(offset int64) int {
	b := offset/p.block - p.first
	if p.lap > 0 {
		return int(b % int64(p.count))
	}
	if large := p.extra * (p.each + 1); b >= large {
		return min(int(p.extra+(b-large)/p.each), p.count-1)
	}
	return int(b / (p.each + 1))
}

// Window returns the part of domain i at the given depths. It may be empty. If
// the blocks are dealt and the depths pass the end of one, it has others' too.
func (p *Partition) Window(i int, depths Range) Range {
	d, origin := p.Domain(i), p.Origin(i)
	if p.lap > 0 {
		spread := func(depth int64) int64 { return depth/p.block*p.lap + depth%p.block }
		lo, hi := min(depths.Lo, p.Depth()), min(depths.Hi, p.Depth())
		if depths = (Range{spread(lo), 0}); hi > lo {
			depths.Hi = spread(hi-1) + 1
		}
	}
	deepest := d.Hi - origin // clamping first keeps the sums from overflowing
	lo := max(origin+min(depths.Lo, deepest), d.Lo)
	return Range{lo, max(origin+min(depths.Hi, deepest), lo)}
}

// Depth returns the depth at which the deepest domain ends.
func (p *Partition) Depth() int64 {
	if p.lap > 0 {
		return p.DepthAt(0, p.whole.Hi)
	}
	last := p.count - 1
	return max(p.Domain(0).Hi-p.Origin(0), p.Domain(last).Hi-p.Origin(last))
}

// StageAt returns the depths of the stage that holds the given depth.
func (p *Partition) StageAt(depth int64) Range {
	lo := depth - depth%p.stage
	return Range{lo, lo + min(p.stage, 1<<63-1-lo)}
}

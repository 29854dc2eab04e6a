package fdomain

// Range is the bytes [Lo, Hi).
type Range struct{ Lo, Hi int64 }

// Len returns the number of bytes in r.
func (r Range) Len() int64 { return r.Hi - r.Lo }

// Empty reports whether r holds no byte.
func (r Range) Empty() bool { return r.Hi <= r.Lo }

// Overlaps reports whether r and o share a byte.
func (r Range) Overlaps(o Range) bool { return max(r.Lo, o.Lo) < min(r.Hi, o.Hi) }

// Partition is a range cut into domains and stages.
type Partition struct {
	whole        Range
	block, stage int64
	first        int64 // index of the first block
	each, extra  int64 // the first extra domains have each+1 blocks, the rest each; the last may have one more
	count        int
	deal         int64 // bytes in one deal, if the blocks are dealt
}

// Cut divides whole, which starts at or after 0, into at most n domains: fewer
// if it has fewer blocks. Their sizes differ by at most one block. A stage is as
// many blocks as fit in the given size, if any do. n, block and stage are positive.
func Cut(whole Range, n int, block, stage int64) Partition {
	p := Partition{whole: whole, block: block, stage: stage}
	if stage > block {
		p.stage -= stage % block
	}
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

// Deal gives the blocks of the file to n domains in turn, from offset 0. Some may
// get none of whole. No stage passes the end of a block. Neither whole nor n blocks reach 2^62.
func Deal(whole Range, n int, block, stage int64) Partition {
	deal := int64(n) * block
	return Partition{whole: whole, block: block, stage: min(stage, block), first: whole.Lo / deal * int64(n), each: 1, count: n, deal: deal}
}

// Count returns the number of domains.
func (p *Partition) Count() int { return p.count }

// Stage returns the size of a full stage.
func (p *Partition) Stage() int64 { return p.stage }

// Halve cuts every stage in two, and reports whether their size allows that.
func (p *Partition) Halve() bool {
	even := p.stage%2 == 0 && (p.deal == 0 || p.block%p.stage == 0)
	if even {
		p.stage /= 2
	}
	return even
}

// origin returns the start of the first block of domain i.
func (p *Partition) origin(i int) int64 {
	return (p.first + int64(i)*p.each + min(int64(i), p.extra)) * p.block
}

// Domain returns domain i or, if the blocks are dealt, a range that holds it.
func (p *Partition) Domain(i int) Range {
	r := Range{max(p.origin(i), p.whole.Lo), p.whole.Hi}
	if i+1 < p.count && p.deal == 0 {
		r.Hi = p.origin(i + 1)
	}
	return r
}

// Reach returns the first and the last of the domains that r, a part of the
// whole range that is not empty, may have bytes in.
func (p *Partition) Reach(r Range) (first, last int) {
	first, last = p.owner(r.Lo), p.owner(r.Hi-1)
	if p.deal > 0 && r.Lo/p.deal != (r.Hi-1)/p.deal {
		return 0, p.count - 1
	}
	return first, last
}

func (p *Partition) owner(offset int64) int {
	b := offset/p.block - p.first
	if p.deal > 0 {
		return int(b % int64(p.count))
	}
	if large := p.extra * (p.each + 1); b >= large {
		return min(int(p.extra+(b-large)/p.each), p.count-1)
	}
	return int(b / (p.each + 1))
}

// Rounds returns the number of stages in the domain that has most.
func (p *Partition) Rounds() int64 {
	if p.count == 0 {
		return 0
	}
	return max(p.rounds(0), p.rounds(p.count-1))
}

// rounds returns the number of the first stage of domain i that starts at or after its end.
func (p *Partition) rounds(i int) int64 {
	length := p.Domain(i).Hi - p.origin(i)
	if length <= 0 {
		return 0
	} else if p.deal == 0 {
		return (length-1)/p.stage + 1
	}
	return (length-1)/p.deal*p.perBlock() + min((length-1)%p.deal, p.block-1)/p.stage + 1
}

func (p *Partition) perBlock() int64 { return (p.block-1)/p.stage + 1 }

// RoundAt returns the round of the first stage of domain i that ends after offset.
func (p *Partition) RoundAt(i int, offset int64) int64 {
	switch offset = max(offset-p.origin(i), 0); {
	case p.deal == 0:
		return offset / p.stage
	case offset%p.deal >= p.block:
		return (offset/p.deal + 1) * p.perBlock()
	}
	return offset/p.deal*p.perBlock() + offset%p.deal/p.stage
}

// Window returns the stage of domain i in a round. It is empty if there is none.
func (p *Partition) Window(i int, round int64) Range {
	d := p.Domain(i)
	if round >= p.rounds(i) {
		return Range{d.Hi, d.Hi}
	}
	lo, length := round*p.stage, p.stage
	if p.deal > 0 {
		within := round % p.perBlock() * p.stage
		lo, length = round/p.perBlock()*p.deal+within, min(length, p.block-within)
	}
	lo += p.origin(i)
	return Range{max(lo, d.Lo), max(lo+min(length, d.Hi-lo), d.Lo)}
}

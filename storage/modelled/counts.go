package modelled

import (
	"slices"
	"sync"
	"time"

	"github.com/collio/collio/storage"
)

// Counts is what has been asked of one file. None of it is a measured time.
type Counts struct {
	Nodes   []Load          // by I/O node
	Clients map[int]Load    // by client
	Blocks  map[int64]Block // those written to, by index
}

// Load is the work of one I/O node, or of one client's link.
type Load struct {
	Reads, Writes           int64 // requests
	BytesRead, BytesWritten int64
	Takeovers               int64         // blocks written that another client had written last
	Busy                    time.Duration // by the model
	Writers                 []int         // clients, in ascending order
}

// Block is what has been written to one block.
type Block struct {
	Writes, Bytes int64
	Writers       []int // clients, in ascending order

	last int
}

// Take returns what has been counted for the named file, and starts afresh, as
// if nobody had written to it. The counts outlive the file's handles, at about
// 100 bytes for each block written, until they are taken or the file is removed.
func Take(name string) (Counts, error) {
	m, inner, err := Split(name)
	if err != nil {
		return Counts{}, err
	}
	l, ok := ledgers.Load(m.Over(storage.Canonical(inner)))
	if !ok {
		return blank(m.Nodes), nil
	}
	return l.(*ledger).take(), nil
}

// Total returns the sum over the I/O nodes.
func (c Counts) Total() (sum Load) {
	for _, n := range c.Nodes {
		sum.add(n)
	}
	return sum
}

// SharedBlocks returns how many blocks have had more than one writer.
func (c Counts) SharedBlocks() (n int) {
	for _, b := range c.Blocks {
		if len(b.Writers) > 1 {
			n++
		}
	}
	return n
}

// Floor returns the time for which the busiest link or node was occupied.
func (c Counts) Floor() (floor time.Duration) {
	for _, n := range c.Nodes {
		floor = max(floor, n.Busy)
	}
	for _, client := range c.Clients {
		floor = max(floor, client.Busy)
	}
	return floor
}

func blank(nodes int) Counts {
	return Counts{Nodes: make([]Load, nodes), Clients: map[int]Load{}, Blocks: map[int64]Block{}}
}

func (l *Load) add(o Load) {
	l.Reads, l.Writes = l.Reads+o.Reads, l.Writes+o.Writes
	l.BytesRead, l.BytesWritten = l.BytesRead+o.BytesRead, l.BytesWritten+o.BytesWritten
	l.Takeovers, l.Busy = l.Takeovers+o.Takeovers, l.Busy+o.Busy
	for _, client := range o.Writers {
		l.Writers = with(l.Writers, client)
	}
}

func with(set []int, member int) []int {
	if at, found := slices.BinarySearch(set, member); !found {
		return slices.Insert(set, at, member)
	}
	return set
}

var ledgers sync.Map // canonical name → *ledger

// ledger keeps one file's counts.
type ledger struct {
	mu     sync.Mutex
	counts Counts
}

func (l *ledger) take() (c Counts) {
	l.mu.Lock()
	defer l.mu.Unlock()
	c, l.counts = l.counts, blank(len(l.counts.Nodes))
	return c
}

// enter counts a request that has moved some bytes of extents, and returns how
// long it occupies its link and its node.
func (l *ledger) enter(m *Model, at seat, extents []storage.Extent, moved int64, write bool) (link, node time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	load := Load{Reads: 1, BytesRead: moved}
	if write {
		load = Load{Writes: 1, BytesWritten: moved, Writers: []int{at.client}}
	}
	var pieces int64
	end, block := int64(-1), int64(-1)
	for _, e := range extents {
		if e.Length == 0 {
			continue
		}
		if e.Offset != end {
			pieces++
		}
		end = e.End()
		for offset := e.Offset; write && offset < end; {
			index, bytes := offset/m.Block, min(m.Block-offset%m.Block, end-offset)
			b := l.counts.Blocks[index]
			if b.Writes > 0 && b.last != at.client {
				load.Takeovers++
			}
			if index != block {
				b.Writes++
			}
			b.Bytes, b.Writers, b.last = b.Bytes+bytes, with(b.Writers, at.client), at.client
			l.counts.Blocks[index], block, offset = b, index, offset+bytes
		}
	}
	link, node = m.cost(moved, pieces, load.Takeovers)
	load.Busy = node
	l.counts.Nodes[at.node].add(load)
	own := l.counts.Clients[at.client]
	load.Busy = link
	own.add(load)
	l.counts.Clients[at.client] = own
	return link, node
}

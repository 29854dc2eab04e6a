// Package collective has the algorithms of the collective operations. They know
// only a [Round], so the same ones serve goroutine ranks and processes.
package collective

import (
	"encoding/binary"
	"math/bits"
)

// Round is one rank's messages in one collective. Once one has failed, the rest
// return at once, so an algorithm need not look at errors.
type Round interface {
	// Place returns this rank's number, and how many there are.
	Place() (rank, size int)
	Send(to int, data []byte)
	// Recv fills buf, and reports whether all has gone well so far.
	Recv(from int, buf []byte) bool
	// RecvAny receives any number of bytes into a new slice.
	RecvAny(from int) []byte
	// Swap is Send and Recv at once.
	Swap(to int, data []byte, from int, buf []byte) bool
}

// Reduction is an allreduce. Combine sets left to left+right. It is associative,
// and is applied in rank order with a bracketing that depends only on the size.
type Reduction struct {
	Data, Scratch []byte // equally long
	Combine       func(left, right []byte)
	// Thrifty asks for the least work, which counts when ranks share cores: 2n
	// messages up a tree and down again. Otherwise each rank takes log n steps.
	Thrifty bool
}

// Allreduce leaves the combination of all ranks' data on every rank.
func Allreduce(r Round, d Reduction) {
	rank, size := r.Place()
	absorb := func(from int) {
		if r.Recv(from, d.Scratch) {
			d.Combine(d.Data, d.Scratch)
		}
	}
	// The first 2*extra ranks pair off, which leaves a power of two of players.
	players := 1 << (bits.Len(uint(size)) - 1)
	extra := size - players
	paired, me := rank < 2*extra, rank-min(rank/2, extra)
	rankOf := func(player int) int { return player + min(player, extra) }
	if paired && rank%2 == 1 {
		r.Send(rank-1, d.Data)
		r.Recv(rank-1, d.Data)
		return
	} else if paired {
		absorb(rank + 1)
	}
	bit := 1
	for ; bit < players && d.Thrifty && me&bit == 0; bit *= 2 {
		absorb(rankOf(me + bit))
	}
	if d.Thrifty && me != 0 {
		r.Send(rankOf(me-bit), d.Data)
		r.Recv(rankOf(me-bit), d.Data)
	}
	for down := bit / 2; down > 0; down /= 2 {
		r.Send(rankOf(me+down), d.Data)
	}
	for ; bit < players && !d.Thrifty; bit *= 2 {
		switch partner := rankOf(me ^ bit); {
		case !r.Swap(partner, d.Data, partner, d.Scratch):
		case me&bit == 0:
			d.Combine(d.Data, d.Scratch)
		default:
			d.Combine(d.Scratch, d.Data)
			copy(d.Data, d.Scratch)
		}
	}
	if paired {
		r.Send(rank+1, d.Data)
	}
}

// Bcast passes data down a binomial tree: into a new slice if it may have any length.
func Bcast(r Round, root int, data []byte, anyLength bool) []byte {
	rank, n := r.Place()
	me, bit := (rank-root+n)%n, 1
	for bit < n && me&bit == 0 {
		bit *= 2
	}
	switch parent := (me - bit + root) % n; {
	case me == 0:
	case anyLength:
		data = r.RecvAny(parent)
	default:
		r.Recv(parent, data)
	}
	for bit /= 2; bit > 0; bit /= 2 {
		if me+bit < n {
			r.Send((me+bit+root)%n, data)
		}
	}
	return data
}

// Gather passes records, each a length and its bytes, up a binomial tree. The
// root gets them all, for [Unpack].
func Gather(r Round, root int, mine []byte) []byte {
	rank, n := r.Place()
	me := (rank - root + n) % n
	records := append(binary.AppendUvarint(nil, uint64(len(mine))), mine...)
	for bit := 1; bit < n; bit *= 2 {
		if me&bit != 0 {
			r.Send((me-bit+root)%n, records)
			return nil
		}
		if me+bit < n {
			records = append(records, r.RecvAny((me+bit+root)%n)...)
		}
	}
	return records
}

// Unpack returns each rank's bytes, or nil if there are too few records.
func Unpack(records []byte, root, ranks int) [][]byte {
	all := make([][]byte, ranks)
	for i := range all {
		size, n := binary.Uvarint(records)
		if n <= 0 || size > uint64(len(records)-n) {
			return nil
		}
		end := n + int(size)
		all[(i+root)%ranks], records = records[n:end:end], records[end:]
	}
	return all
}

// Alltoall copies block j of rank i's send to block i of rank j's recv.
func Alltoall(r Round, send, recv []byte, block int) {
	rank, n := r.Place()
	for step := range n {
		to, from := (rank+step)%n, (rank-step+n)%n
		r.Swap(to, send[to*block:][:block], from, recv[from*block:][:block])
	}
}

// SumBelow returns the sum of the values of all lower ranks, in log n steps.
func SumBelow(r Round, value int64) int64 {
	rank, n := r.Place()
	sum, buf := value, make([]byte, 8)
	for step := 1; step < n; step *= 2 {
		if rank+step < n {
			r.Send(rank+step, binary.LittleEndian.AppendUint64(buf[:0], uint64(sum))) // so few bytes never wait
		}
		if rank >= step && r.Recv(rank-step, buf) {
			sum += int64(binary.LittleEndian.Uint64(buf))
		}
	}
	return sum - value
}

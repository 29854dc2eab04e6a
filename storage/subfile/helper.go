package subfile

import (
	"context"
	"fmt"
	"slices"
)

// maxReceipt is the size at which a receipt takes nothing more, and the longest
// run in it.
const maxReceipt = 4 << 20

// A receipt is the helper's generation and size, and then records. Each starts
// with a chunk's number and a length: 0 for a ref, which replaces the chunk, or
// else that of the bytes which follow their place in the chunk.

func (f *file) Ticket(ctx context.Context) (ticket []byte, err error) {
	err = f.call(ctx, "ticket", toWrite|toOwn, func() error {
		ticket = begin(ticketMagic).put(f.generation).putLayout(f.layout).end()
		return nil
	})
	return ticket, err
}

func decodeTicket(ticket []byte) (*index, error) {
	d := decode(ticket, ticketMagic)
	x := &index{generation: d.get(maxSize - 1), layout: d.layout()}
	if d.err != nil {
		return nil, fmt.Errorf("the ticket %w", d.err)
	}
	return x, nil
}

func (f *file) Receipt(ctx context.Context) (receipt []byte, err error) {
	err = f.call(ctx, "receipt", alone, func() error {
		if !f.helper {
			return errNotHelper
		}
		for _, r := range f.replaced { // in no receipt, since a receipt empties a slot
			f.store.discard(ctx, []string{r.name()})
		}
		if f.replaced = nil; len(f.slots) == 0 {
			return nil
		}
		e := begin(receiptMagic).put(f.generation, f.size)
		for _, s := range f.sortedSlots() {
			if s.stored.exists() {
				e, s.stored = e.put(s.id, 0).putRef(s.stored), ref{}
			}
			if e, err = e.putLeftovers(s); err != nil {
				return err
			}
			if len(s.written.runs) == 0 {
				f.release(s)
				delete(f.slots, s.id)
			}
			if len(e) >= maxReceipt {
				break
			}
		}
		if receipt = e.end(); len(f.slots) == 0 {
			f.size = 0 // the owner may cut the file before the next write
		}
		return nil
	})
	return receipt, err
}

// putLeftovers takes held runs out of s, as far as the receipt has room.
func (e encoder) putLeftovers(s *slot) (encoder, error) {
	defer s.written.merge()
	runs := s.written.merge()
	for i := 0; i < len(runs) && len(e) < maxReceipt; i++ {
		at, n := int64(runs[i].lo), int(min(runs[i].hi-runs[i].lo, maxReceipt))
		e = slices.Grow(e.put(s.id, int64(n), at), n)
		if err := s.held.read(piece{at, e[len(e) : len(e)+n]}); err != nil {
			return nil, err
		}
		e = e[:len(e)+n]
		runs[i].lo += int32(n)
	}
	s.filled = false
	return e, nil
}

// delivery is what a receipt has for one chunk.
type delivery struct {
	share
	whole ref
}

func (f *file) decodeReceipt(receipt []byte) (deliveries []*delivery, size int64, err error) {
	d := decode(receipt, receiptMagic)
	generation, size := d.get(maxSize), d.get(maxSize)
	for last := (&delivery{share: share{id: -1}}); d.more(); {
		id, length := d.get(2*maxSize), d.get(maxReceipt)
		fresh := id > last.id
		if fresh {
			last = &delivery{share: share{id: id}}
			deliveries = append(deliveries, last)
		}
		if length == 0 {
			last.whole = d.ref(f.grid, size, id)
			d.check(fresh && last.whole.generation == generation+1)
		} else if at := d.get(maxChunk); d.check(id == last.id && f.grid.holds(size, id, at+length)) {
			last.pieces = append(last.pieces, piece{at, d.bytes(length)})
		}
	}
	switch {
	case d.err != nil:
		return nil, 0, fmt.Errorf("the receipt %w", d.err)
	case generation != f.generation:
		return nil, 0, fmt.Errorf("the receipt is for version %d, but version %d is being written", generation+1, f.generation+1)
	}
	return deliveries, size, nil
}

func (f *file) Accept(ctx context.Context, receipt []byte) error {
	return f.call(ctx, "accept", toWrite|toOwn, func() error {
		deliveries, size, err := f.decodeReceipt(receipt)
		if err != nil {
			return err
		}
		defer f.grow(size)
		return each(ctx, deliveries, func(ctx context.Context, d *delivery) error {
			s, err := f.slot(d.id, true)
			if err != nil {
				return err
			}
			s.mu.Lock()
			defer s.mu.Unlock()
			if d.whole.exists() {
				f.replace(s, d.whole)
			}
			if len(d.pieces) == 0 {
				return nil
			}
			return f.writeChunk(ctx, s, d.pieces)
		})
	})
}

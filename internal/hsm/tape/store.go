package tape

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"slices"
	"sync"
	"syscall"
)

// Placement says where a stream is to go.
type Placement struct {
	// Family names a set of cartridges. Families never share one.
	Family string
	// Width is the number of cartridges to stripe over. Fewer are used for a short
	// stream, or if fewer drives are in service.
	Width int
	// Spare allows cartridges beyond the library's slots. It is for copying that
	// is about to free some.
	Spare bool
}

var frames = sync.Pool{New: func() any { return new([headerSize + blockSize]byte) }}

// Store appends the next length bytes of r to tape, and returns once they are
// durable. The stream is held. r is read while drives are held, so it must not
// wait for a tape itself.
func (l *Library) Store(ctx context.Context, p Placement, length int64, r io.Reader) (Address, error) {
	if length <= 0 || length > maxStream || p.Width < 1 || p.Width > MaxWidth {
		return Address{}, fmt.Errorf("%w: a stream of %d bytes over %d cartridges", fs.ErrInvalid, length, p.Width)
	}
	turn := l.turn(p.Family)
	select {
	case turn <- struct{}{}:
		defer func() { <-turn }()
	case <-ctx.Done():
		return Address{}, context.Cause(ctx)
	}
	l.mu.Lock()
	width := int(min(int64(min(p.Width, max(1, l.working()))), (length+blockSize-1)/blockSize))
	l.mu.Unlock()
	w := &writer{library: l, placement: p, address: Address{Length: length, Width: width}, lanes: make([]lane, width)}
	rand.Read(w.address.Stream[:])
	for i := range w.lanes {
		w.lanes[i].frame = frames.Get().(*[headerSize + blockSize]byte)
		defer frames.Put(w.lanes[i].frame)
	}
	err := w.write(ctx, r)
	err = errors.Join(err, w.dismount())

	l.mu.Lock()
	defer l.mu.Unlock()
	for _, c := range w.chosen {
		c.writing = false
	}
	if err != nil {
		return Address{}, err
	}
	for _, s := range w.address.Spans {
		if fault := l.cartridges[s.Cartridge].Fault; fault != "" { // it had none when it was chosen
			return Address{}, fmt.Errorf("cartridge %s is %w: %s", s.Cartridge, ErrDamaged, fault)
		}
	}
	for _, s := range w.address.Spans {
		l.cartridges[s.Cartridge].hold(s)
	}
	l.counters.Written += length
	return w.address, nil
}

func (l *Library) turn(family string) chan struct{} {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.writers[family] == nil {
		l.writers[family] = make(chan struct{}, 1)
	}
	return l.writers[family]
}

// writer is one Store.
type writer struct {
	library   *Library
	placement Placement
	address   Address
	lanes     []lane
	drives    []*drive     // one for each lane, or none
	chosen    []*cartridge // all that it has mounted
	blanks    int64        // how many of those were new
}

type lane struct {
	cartridge *cartridge
	end       int64 // of the cartridge
	offset    int64 // of pending, in the lane
	frame     *[headerSize + blockSize]byte
	pending   int64 // bytes after frame's header
	wrote     Span
}

func (w *writer) write(ctx context.Context, r io.Reader) error {
	for left := w.address.Length; left > 0; {
		for i := range w.lanes {
			n := &w.lanes[i]
			n.pending = min(left, blockSize)
			left -= n.pending
			if _, err := io.ReadFull(r, n.frame[headerSize:headerSize+n.pending]); errors.Is(err, io.EOF) {
				return io.ErrUnexpectedEOF
			} else if err != nil {
				return err
			}
		}
		for slices.ContainsFunc(w.lanes, func(n lane) bool { return n.pending > 0 }) {
			if err := w.row(ctx); err != nil {
				return err
			}
		}
	}
	return nil
}

// row writes a frame to each lane, after a change of cartridges if one is full.
func (w *writer) row(ctx context.Context) error {
	if w.drives == nil || slices.ContainsFunc(w.lanes, func(n lane) bool { return n.pending > 0 && n.room() <= 0 }) {
		// All the drives are given up first: to wait while holding one could deadlock.
		if err := w.dismount(); err != nil {
			return err
		}
		return w.mount(ctx)
	}
	if err := each(len(w.lanes), func(i int) error { return w.append(ctx, i) }); err != nil {
		return err
	}
	for _, n := range w.lanes {
		if n.wrote.Length > 0 {
			w.address.add(n.wrote)
		}
	}
	return nil
}

func (n *lane) room() int64 { return n.cartridge.Capacity - n.end - headerSize }

func (w *writer) append(ctx context.Context, i int) error {
	n := &w.lanes[i]
	n.wrote = Span{}
	length := min(n.pending, n.room())
	if length <= 0 {
		return nil
	}
	payload := n.frame[headerSize : headerSize+length]
	header{
		serial: n.cartridge.Serial, stream: w.address.Stream, lane: i, width: len(w.lanes),
		length: length, offset: n.offset, total: w.address.Length, sum: crc32.Checksum(payload, castagnoli),
	}.put(n.frame[:], n.end)
	if err := w.drives[i].Append(ctx, n.frame[:headerSize+length]); err != nil {
		return w.library.blame(n.cartridge, err)
	}
	n.wrote = Span{Cartridge: n.cartridge.Name, Position: n.end, Lane: i, Offset: n.offset, Length: length}
	copy(n.frame[headerSize:], n.frame[headerSize+length:headerSize+n.pending])
	n.end += headerSize + length
	n.offset += length
	n.pending -= length
	return nil
}

func (w *writer) mount(ctx context.Context) error {
	l := w.library
	set, err := w.choose()
	if err != nil {
		return err
	}
	if w.drives, err = l.mount(ctx, set[0].Capacity, set...); errors.Is(err, ErrDamaged) {
		return nil // the cartridge is sealed now, so the next row takes another
	} else if err != nil {
		return err
	}
	for i, c := range set {
		// A torn frame may lie at the end. It stays, and a scan steps over it.
		end, err := w.drives[i].End()
		l.mu.Lock()
		if err == nil && end < c.Used {
			err = io.EOF
		}
		l.mu.Unlock()
		if err = l.blame(c, err); err != nil {
			l.release(w.drives)
			w.drives = nil
			if errors.Is(err, ErrDamaged) {
				return nil
			}
			return err
		}
		w.lanes[i].cartridge, w.lanes[i].end = c, end
	}
	return nil
}

// choose finds a cartridge with room for each lane. A lane keeps its own if it can.
func (w *writer) choose() ([]*cartridge, error) {
	l := w.library
	l.mu.Lock()
	defer l.mu.Unlock()
	open := func(c *cartridge) bool {
		return c != nil && c.Family == w.placement.Family && !c.full() && !c.Vault && !c.OutOfService && !l.foreign(c)
	}
	set := make([]*cartridge, len(w.lanes))
	for i, n := range w.lanes {
		if open(n.cartridge) {
			set[i] = n.cartridge
		}
	}
	for i := range set {
		if set[i] != nil {
			continue
		}
		var oldest *cartridge
		for _, c := range l.cartridges {
			if open(c) && !slices.Contains(set, c) && (oldest == nil || c.Name < oldest.Name) {
				oldest = c
			}
		}
		if oldest == nil {
			if w.blanks++; w.blanks > maxBlanks+2*w.address.Length/(l.config.Capacity-labelSize) {
				return nil, fmt.Errorf("one new cartridge after another is %w", ErrDamaged)
			}
			var err error
			if oldest, err = l.blank(w.placement.Family, w.placement.Spare); err != nil {
				return nil, err
			}
		}
		set[i], oldest.writing = oldest, true
		w.chosen = append(w.chosen, oldest)
	}
	return set, nil
}

// maxBlanks is how many more new cartridges than a stream can need are tried.
const maxBlanks = 2 * MaxWidth

func (c *cartridge) full() bool { return c.Sealed || c.Capacity-c.Used <= headerSize }

func (w *writer) dismount() error {
	if w.drives == nil {
		return nil
	}
	l := w.library
	err := each(len(w.drives), func(i int) error {
		n := w.lanes[i]
		err := w.drives[i].Flush()
		l.mu.Lock()
		n.cartridge.Used = n.end
		// After a failed flush nobody knows what the tape holds.
		n.cartridge.Sealed = n.cartridge.Sealed || err != nil && !errors.Is(err, syscall.ENOSPC)
		l.mu.Unlock()
		return l.blame(n.cartridge, err)
	})
	l.release(w.drives)
	w.drives = nil
	return err
}

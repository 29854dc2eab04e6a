package tape

import (
	"bytes"
	"context"
	"errors"
	"hash/crc32"
	"slices"
)

// Found is a stream that a scan has met.
type Found struct {
	Address        Address
	Origin, Family string
	// Whole is false if frames are missing: the stream was torn by a crash, is
	// damaged, or goes on on a cartridge that is gone. The rest can be read.
	Whole bool
}

// Scan reads every cartridge from end to end, and returns all streams, live or
// dead, in the order of [Compare]. It steps over damage. skipped has an error for
// each cartridge that is in the vault or could not be read.
func (l *Library) Scan(ctx context.Context) (found []Found, skipped []error, err error) {
	l.mu.Lock()
	all := l.sorted()
	l.mu.Unlock()
	streams := map[StreamID]*Found{}
	for _, c := range all {
		err := l.scan(ctx, c, func(h header, position int64) {
			f := streams[h.stream]
			if f == nil {
				f = &Found{Address: Address{Stream: h.stream, Length: h.total, Width: h.width}}
				streams[h.stream] = f
			}
			if f.Family == "" {
				f.Origin, f.Family = c.Origin, c.Family
			}
			if h.total == f.Address.Length && h.width == f.Address.Width {
				f.Address.add(Span{Cartridge: c.Name, Position: position, Lane: h.lane, Offset: h.offset, Length: h.length})
			}
		})
		if ctx.Err() != nil {
			return nil, nil, context.Cause(ctx)
		} else if err != nil {
			skipped = append(skipped, err)
		}
	}
	for _, f := range streams {
		f.Whole = f.Address.whole()
		found = append(found, *f)
	}
	slices.SortFunc(found, func(a, b Found) int { return Compare(a.Address, b.Address) })
	return found, skipped, nil
}

func (a Address) whole() bool {
	for x := int64(0); x < a.Length; {
		f, ok := a.frame(x)
		if !ok {
			return false
		}
		x = streamOffset(a.Width, f.Lane, f.Offset) + f.Length
	}
	return true
}

func (l *Library) scan(ctx context.Context, c *cartridge, visit func(h header, position int64)) error {
	l.mu.Lock()
	away := c.Vault
	l.mu.Unlock()
	if away {
		return errors.New("cartridge " + c.Name + " is in the vault")
	}
	drives, err := l.mount(ctx, 0, c)
	if err != nil {
		return err
	}
	defer l.release(drives)
	return l.blame(c, scanFrames(ctx, drives[0], c.Serial, visit))
}

// scanFrames visits each good frame. A serial of zero accepts any.
func scanFrames(ctx context.Context, d Drive, serial uint64, visit func(h header, position int64)) error {
	end, err := d.End()
	if err != nil {
		return err
	}
	const frame = headerSize + blockSize
	buffer := make([]byte, 2*frame)
	var window []byte // the tape from position on: a whole frame, if there is one
	for position := int64(labelSize); end-position > headerSize; {
		if have := int64(len(window)); have < frame && position+have < end {
			copy(buffer, window)
			window = buffer[:min(int64(len(buffer)), end-position)]
			if err := d.Read(ctx, window[have:], position+have); err != nil {
				return err
			}
		}
		var step int64
		h, ok := decodeHeader(window, position)
		if ok && (serial == 0 || h.serial == serial) && headerSize+h.length <= int64(len(window)) &&
			h.sum == crc32.Checksum(window[headerSize:headerSize+h.length], castagnoli) {
			visit(h, position)
			step = headerSize + h.length
		} else if i := bytes.Index(window[1:], []byte(frameMagic)); i >= 0 {
			step = int64(i) + 1
		} else {
			step = int64(len(window) - len(frameMagic) + 1)
		}
		window, position = window[step:], position+step
	}
	return nil
}

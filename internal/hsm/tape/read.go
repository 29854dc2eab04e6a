package tape

import (
	"context"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"slices"
)

// Read copies length bytes from offset of a stream to w. Each frame is checked
// before any of it is written. A cartridge in the vault is asked for and waited
// for. w is written while drives are held, so it must not wait for a tape itself.
func (l *Library) Read(ctx context.Context, a Address, offset, length int64, w io.Writer) error {
	if offset < 0 || length < 0 || length > a.Length-offset || a.Width < 1 || a.Width > MaxWidth {
		return fmt.Errorf("%w: %d bytes at %d of a stream of %d", fs.ErrInvalid, length, offset, a.Length)
	}
	var set []*cartridge
	var drives []*drive
	defer func() { l.release(drives) }()
	var buffers []*[headerSize + blockSize]byte // none while it waits in the queue
	defer func() {
		for _, b := range buffers {
			frames.Put(b)
		}
	}()
	for end := offset + length; offset < end; {
		row, wanted, err := l.nextRow(a, offset, end)
		if err != nil {
			return err
		}
		if slices.ContainsFunc(wanted, func(c *cartridge) bool { return !slices.Contains(set, c) }) {
			l.release(drives)
			set = wanted
			if drives, err = l.mount(ctx, row[0].Position, set...); err != nil {
				return err
			}
		}
		for len(buffers) < len(row) {
			buffers = append(buffers, frames.Get().(*[headerSize + blockSize]byte))
		}
		err = each(len(row), func(i int) error {
			return l.blame(wanted[i], readFrame(ctx, drives[slices.Index(set, wanted[i])], a.Stream, row[i], buffers[i][:]))
		})
		if err != nil {
			return err
		}
		for i, f := range row {
			start := streamOffset(a.Width, f.Lane, f.Offset)
			part := buffers[i][headerSize+offset-start : headerSize+min(f.Length, end-start)]
			if _, err := w.Write(part); err != nil {
				return err
			}
			offset += int64(len(part))
		}
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.counters.Read += length
	return nil
}

// nextRow returns the frames from offset on that can be read at once, with their cartridges.
func (l *Library) nextRow(a Address, offset, end int64) (row []Span, set []*cartridge, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for offset < end && len(row) < min(a.Width, max(1, l.working())) {
		f, ok := a.frame(offset)
		if !ok {
			return nil, nil, fmt.Errorf("the stream is %w: no cartridge holds its byte %d", ErrDamaged, offset)
		}
		c := l.cartridges[f.Cartridge]
		if c == nil {
			return nil, nil, fmt.Errorf("cartridge %s is %w: %s", f.Cartridge, ErrDamaged, missing)
		}
		if slices.Contains(set, c) {
			break
		}
		row, set = append(row, f), append(set, c)
		offset = streamOffset(a.Width, f.Lane, f.Offset) + f.Length
	}
	return row, set, nil
}

func readFrame(ctx context.Context, d Drive, stream StreamID, f Span, buffer []byte) error {
	b := buffer[:headerSize+f.Length]
	if err := d.Read(ctx, b, f.Position); err != nil {
		return err
	}
	h, ok := decodeHeader(b, f.Position)
	if !ok || h.stream != stream || h.lane != f.Lane || h.offset != f.Offset || h.length != f.Length ||
		h.sum != crc32.Checksum(b[headerSize:], castagnoli) {
		return fmt.Errorf("%w: the frame at byte %d fails its checksum", ErrDamaged, f.Position)
	}
	return nil
}

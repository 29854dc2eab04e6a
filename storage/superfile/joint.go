package superfile

import (
	"context"
	"encoding/binary"
	"fmt"
	"io/fs"
	"slices"

	"github.com/collio/collio/storage"
)

// A member is small, so its helpers store nothing themselves. A receipt is their
// writes: each an offset and a length of four bytes, and then the data.
const (
	ticket      = "superfile member"
	writeHeader = 8
	maxReceipt  = 8 << 20
)

var _ storage.Joint = (*file)(nil)

func (f *file) Ticket(ctx context.Context) ([]byte, error) {
	return []byte(ticket), f.do(ctx, "ticket", f.options.Write && !f.helper(), func() error { return nil })
}

// note puts a helper's write in a receipt.
func (f *file) note(p []byte, offset int64) bool {
	for part := range slices.Chunk(p, maxReceipt) {
		if n := len(f.receipts); n == 0 || len(f.receipts[n-1]) >= maxReceipt {
			f.receipts = append(f.receipts, nil)
		}
		last := &f.receipts[len(f.receipts)-1]
		*last = binary.LittleEndian.AppendUint32(*last, uint32(offset))
		*last = append(binary.LittleEndian.AppendUint32(*last, uint32(len(part))), part...)
		offset += int64(len(part))
	}
	return true
}

func (f *file) Receipt(ctx context.Context) (receipt []byte, err error) {
	err = f.do(ctx, "receipt", f.helper(), func() error {
		if len(f.receipts) > 0 {
			receipt, f.receipts[0], f.receipts = f.receipts[0], nil, f.receipts[1:]
		}
		return nil
	})
	return receipt, err
}

func (f *file) Accept(ctx context.Context, receipt []byte) error {
	return f.do(ctx, "accept", f.options.Write && !f.helper(), func() error {
		d, err := parseReceipt(receipt)
		if err != nil {
			return err
		}
		return f.write(ctx, d)
	})
}

func parseReceipt(b []byte) (d storage.IOD, err error) {
	for len(b) > 0 {
		if len(b) < writeHeader || int64(binary.LittleEndian.Uint32(b[4:])) > int64(len(b)-writeHeader) {
			return d, fmt.Errorf("%w: a receipt is cut short", fs.ErrInvalid)
		}
		e := storage.Extent{Offset: int64(binary.LittleEndian.Uint32(b)), Length: int64(binary.LittleEndian.Uint32(b[4:]))}
		d.Memory, d.File = append(d.Memory, b[writeHeader:][:e.Length]), append(d.File, e)
		b = b[writeHeader+e.Length:]
	}
	return d, nil
}

package s3

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"maps"
	"slices"
	"syscall"
)

const (
	// protocol is the version of tickets, and so of receipts.
	protocol = 1
	// receiptSize is the length at which a receipt takes no further page.
	receiptSize = 15 << 20
)

// ticket lets a helper add parts to an owner's upload. It holds no credential.
type ticket struct {
	Protocol     int
	Path, Upload string
	Unit         int64
}

func parseTicket(data []byte, path string) (t ticket, err error) {
	switch err := json.Unmarshal(data, &t); {
	case err == nil && t.Protocol > protocol:
		return t, fail(syscall.EINVAL, "the ticket is from a newer Collio: run the same version on every rank")
	case err != nil || t.Protocol != protocol || t.Upload == "" || t.Unit < smallestUnit || t.Unit > maxPart || t.Unit%pageSize != 0:
		return t, fail(syscall.EINVAL, "not a ticket of the s3 driver")
	case t.Path != path:
		return t, fail(syscall.EINVAL, "the ticket is for %q", prefix+t.Path)
	}
	return t, nil
}

func (f *file) Ticket(ctx context.Context) (data []byte, err error) {
	err = f.call(ctx, "ticket", f.gate.RLocker(), func() error {
		u, err := f.begin(ctx)
		if err == nil {
			data, err = json.Marshal(ticket{protocol, f.path(), u.id, int64(f.layout)})
		}
		return err
	}, reader, helper)
	return data, err
}

// A receipt is a list of records. Each is a kind, a number and a length as
// uvarints, and that many bytes.
const (
	uploadRecord = iota // comes first: the upload's ID
	partRecord          // the part of that index is uploaded, with this ETag
	dataRecord          // these bytes belong at that offset
)

func appendRecord(receipt []byte, kind uint64, number int64, data []byte) []byte {
	for _, n := range [...]uint64{kind, uint64(number), uint64(len(data))} {
		receipt = binary.AppendUvarint(receipt, n)
	}
	return append(receipt, data...)
}

// eachRecord stops at the first error of visit.
func eachRecord(receipt []byte, visit func(kind uint64, number int64, data []byte) error) error {
	for len(receipt) > 0 {
		var fields [3]uint64
		for i := range fields {
			value, n := binary.Uvarint(receipt)
			if n <= 0 || value > maxObject {
				return errDamagedReceipt
			}
			fields[i], receipt = value, receipt[n:]
		}
		if fields[0] > dataRecord || fields[2] == 0 || fields[2] > uint64(len(receipt)) {
			return errDamagedReceipt
		}
		if err := visit(fields[0], int64(fields[1]), receipt[:fields[2]]); err != nil {
			return err
		}
		receipt = receipt[fields[2]:]
	}
	return nil
}

var errDamagedReceipt = fail(syscall.EINVAL, "the receipt is damaged")

func (f *file) Receipt(ctx context.Context) (receipt []byte, err error) {
	err = f.call(ctx, "receipt", &f.gate, func() error {
		if len(f.parts) == 0 {
			return nil
		}
		receipt = appendRecord(nil, uploadRecord, 0, []byte(f.upload.id))
		for _, i := range slices.Sorted(maps.Keys(f.parts)) {
			p := f.parts[i]
			if p.etag != "" {
				receipt, p.etag = appendRecord(receipt, partRecord, i, []byte(p.etag)), ""
			}
			for _, index := range slices.Sorted(maps.Keys(p.pages)) {
				if len(receipt) >= receiptSize {
					return nil
				}
				if err := f.spool.use(p.pages[index], false, func(page frame) {
					for from, to := range page.runs(0, pageSize) {
						receipt = appendRecord(receipt, dataRecord, index*pageSize+int64(from), page[from:to])
					}
				}); err != nil {
					return f.spoil(err)
				}
				p.drop(&f.spool, index)
			}
			delete(f.parts, i)
		}
		return nil
	}, reader, owner, replacer)
	if err != nil {
		return nil, err
	}
	return receipt, nil
}

// Accept uploads nothing, even if a part becomes whole: a helper may have sent a
// newer one already, which that would replace.
func (f *file) Accept(ctx context.Context, receipt []byte) error {
	return f.call(ctx, "accept", f.gate.RLocker(), func() error {
		if err := f.checkReceipt(receipt); err != nil {
			return err
		}
		return f.spoil(eachRecord(receipt, func(kind uint64, number int64, data []byte) error {
			switch kind {
			case partRecord:
				return f.acceptPart(number, string(data))
			case dataRecord:
				return f.acceptData(span{number, data})
			}
			return nil
		}))
	}, reader, helper)
}

// checkReceipt lets a bad receipt be refused before it has changed anything.
func (f *file) checkReceipt(receipt []byte) error {
	f.beginning.Lock()
	id, ours := f.upload.id, false
	f.beginning.Unlock()
	return eachRecord(receipt, func(kind uint64, number int64, data []byte) error {
		if kind == uploadRecord {
			ours = string(data) == id
		}
		switch {
		case !ours:
			return fail(syscall.EINVAL, "the receipt is not for the version that is being written")
		case kind == partRecord && (number < 1 || number >= maxParts || f.layout.start(number+1) > f.layout.limit()),
			kind == dataRecord && number+int64(len(data)) > f.layout.limit():
			return errDamagedReceipt
		}
		return nil
	})
}

func (f *file) acceptPart(i int64, etag string) error {
	if err := f.grow(f.layout.start(i + 1)); err != nil {
		return err
	}
	p := f.lockPart(i)
	defer p.mu.Unlock()
	p.dropAll(&f.spool)
	p.etag, p.contested = etag, p.etag != ""
	return nil
}

func (f *file) acceptData(data span) error {
	if err := f.grow(data.end()); err != nil {
		return err
	}
	for i, s := range f.layout.split([]span{data}) {
		p := f.lockPart(i)
		err := p.store(&f.spool, s)
		p.mu.Unlock()
		if err != nil {
			return err
		}
	}
	return nil
}

package volume

import (
	"fmt"
	"iter"
	"strconv"

	"github.com/collio/collio/internal/hsm/meta"
	"github.com/collio/collio/internal/hsm/mover"
)

// Keys are big-endian numbers, and values are varints.
const (
	serviceBucket = "service"
	deviceBucket  = "devices"  // device: bytes used, address, directory
	segmentBucket = "segments" // bitfile, segment: live bytes, length, block, phase, and each record's address

	startSequence  = "starts"
	deviceSequence = "devices"
)

var nameKey = []byte("name")

// indexBucket maps container and offset to a record's length, bitfile and segment.
func indexBucket(d mover.DeviceID) string { return "records/" + strconv.FormatUint(uint64(d), 10) }

func indexKey(r mover.Record) []byte { return meta.Key(r.Container, uint64(r.Offset)) }

// ServiceName returns what [Server.Name] does, or "" before the first start.
func ServiceName(tx *meta.Tx) string { return string(tx.Get(serviceBucket, nameKey)) }

// Device is what is stored of a device.
type Device struct {
	ID                 mover.DeviceID
	Used               int64  // the footprints of the records in its index
	Address, Directory string // as at its last join
}

func (d Device) put(tx *meta.Tx) error {
	value := meta.AppendText(meta.AppendText(meta.Append(nil, d.Used), d.Address), d.Directory)
	return tx.Put(deviceBucket, meta.Key(uint64(d.ID)), value)
}

func decodeDevice(id mover.DeviceID, value []byte) (Device, error) {
	in := meta.Decode(value)
	d := Device{ID: id, Used: in.Int(), Address: in.Text(), Directory: in.Text()}
	if err := in.Finish(); err != nil {
		return d, fmt.Errorf("device %d: %w", id, err)
	}
	return d, nil
}

// Devices returns every device that has ever joined, in order.
func Devices(tx *meta.Tx) (devices []Device, err error) {
	for key, value := range tx.Scan(deviceBucket, nil, nil) {
		d, err := decodeDevice(mover.DeviceID(meta.Uint64(key)), value)
		if err != nil {
			return nil, err
		}
		devices = append(devices, d)
	}
	return devices, nil
}

func register(tx *meta.Tx, m *Mover) (err error) {
	d := Device{ID: m.Device}
	if value := tx.Get(deviceBucket, meta.Key(uint64(d.ID))); value != nil {
		if d, err = decodeDevice(d.ID, value); err != nil {
			return err
		}
	}
	d.Address, d.Directory = m.Address, m.Directory
	return d.put(tx)
}

func addUsed(tx *meta.Tx, id mover.DeviceID, bytes int64) error {
	d, err := decodeDevice(id, tx.Get(deviceBucket, meta.Key(uint64(id))))
	if err != nil {
		return err
	}
	d.Used = max(0, d.Used+bytes)
	return d.put(tx)
}

func (s *Segment) encode(live int64) []byte {
	b := meta.Append(nil, live, s.Length, s.Block, s.Phase, int64(len(s.Records)))
	for _, r := range s.Records {
		b = meta.Append(b, uint64(r.Device), r.Container, uint64(r.Offset))
	}
	return b
}

func decodeSegment(id uint64, value []byte) (s *Segment, live int64, err error) {
	in := meta.Decode(value)
	live = in.Int()
	s = &Segment{ID: id, Length: in.UpTo(1 << 40), Block: in.UpTo(MaxBlock), Phase: in.UpTo(MaxBlock)}
	s.Records = make([]mover.Record, in.Count())
	sound := len(s.Records) == 1 || len(s.Records) > 1 && s.Phase < s.Block
	in.Require(sound && 0 < live && live <= s.Length)
	for i := 0; sound && i < len(s.Records); i++ {
		r := mover.Record{Device: mover.DeviceID(in.Uint()), Container: in.Uint(), Offset: in.UpTo(1 << 50), Length: s.recordLength(i)}
		in.Require(0 < r.Length && r.Length <= mover.MaxRecord)
		s.Records[i] = r
	}
	if err := in.Finish(); err != nil {
		return nil, 0, fmt.Errorf("segment %x: %w", id, err)
	}
	return s, live, nil
}

// Load returns a bitfile's stored segment, and how many of its bytes are in use.
func Load(tx *meta.Tx, bitfile, id uint64) (s *Segment, live int64, err error) {
	return decodeSegment(id, tx.Get(segmentBucket, meta.Key(bitfile, id)))
}

// Store makes a held segment, which has been synced, a bitfile's, with live of its
// bytes in use. With none in use, it is freed when tx commits.
func (s *Server) Store(tx *meta.Tx, bitfile uint64, segment *Segment, live int64) error {
	tx.OnCommit(func() {
		s.eachRecord([]*Segment{segment}, func(d *device, r mover.Record) {
			if d.letGo(r); live == 0 {
				d.bury(r)
			}
		})
	})
	if live == 0 {
		return nil
	}
	for _, r := range segment.Records {
		if err := tx.Put(indexBucket(r.Device), indexKey(r), meta.Append(nil, uint64(r.Length), bitfile, segment.ID)); err != nil {
			return err
		}
		if err := addUsed(tx, r.Device, mover.Footprint(r.Length)); err != nil {
			return err
		}
	}
	return tx.Put(segmentBucket, meta.Key(bitfile, segment.ID), segment.encode(live))
}

// Drop takes bytes of a stored segment out of use. When none is left the segment
// is freed, but only after tx has committed.
func (s *Server) Drop(tx *meta.Tx, bitfile, id uint64, bytes int64) error {
	segment, live, err := Load(tx, bitfile, id)
	switch {
	case err != nil:
		return err
	case bytes > live:
		return fmt.Errorf("segment %x has fewer bytes in use than extents point to: %w", id, meta.ErrDamaged)
	case bytes < live:
		return tx.Put(segmentBucket, meta.Key(bitfile, id), segment.encode(live-bytes))
	}
	return s.remove(tx, bitfile, segment)
}

// DropAll drops up to limit of a bitfile's segments whole, and returns how many.
func (s *Server) DropAll(tx *meta.Tx, bitfile uint64, limit int) (int, error) {
	var segments []*Segment
	for key, value := range tx.Scan(segmentBucket, meta.Key(bitfile), nil) {
		if len(segments) == limit {
			break
		}
		id := meta.Uint64(key[8:])
		segment, _, err := decodeSegment(id, value)
		if err != nil {
			segment = &Segment{ID: id} // damage must not make a file impossible to remove
		}
		segments = append(segments, segment)
	}
	for _, segment := range segments {
		if err := s.remove(tx, bitfile, segment); err != nil {
			return 0, err
		}
	}
	return len(segments), nil
}

func (s *Server) remove(tx *meta.Tx, bitfile uint64, segment *Segment) error {
	for _, r := range segment.Records {
		if err := tx.Delete(indexBucket(r.Device), indexKey(r)); err != nil {
			return err
		}
		if err := addUsed(tx, r.Device, -mover.Footprint(r.Length)); err != nil {
			return err
		}
	}
	tx.OnCommit(func() { s.eachRecord([]*Segment{segment}, (*device).bury) })
	return tx.Delete(segmentBucket, meta.Key(bitfile, segment.ID))
}

// Entry is a record in a device's index.
type Entry struct {
	mover.Record
	Bitfile, Segment uint64
}

// Index yields a device's records in order of address, from the given one on. The
// loop must not change them.
func Index(tx *meta.Tx, device mover.DeviceID, container uint64, offset int64) iter.Seq2[Entry, error] {
	return func(yield func(Entry, error) bool) {
		for key, value := range tx.Scan(indexBucket(device), nil, meta.Key(container, uint64(offset))) {
			if !yield(decodeEntry(device, key, value)) {
				return
			}
		}
	}
}

func decodeEntry(device mover.DeviceID, key, value []byte) (Entry, error) {
	in := meta.Decode(value)
	in.Require(len(key) == 16)
	r := mover.Record{Device: device, Container: meta.Uint64(key), Offset: int64(meta.Uint64(key[min(8, len(key)):])), Length: in.UpTo(mover.MaxRecord)}
	e := Entry{r, in.Uint(), in.Uint()}
	in.Require(r.Offset >= 0 && r.Length > 0)
	if err := in.Finish(); err != nil {
		return e, fmt.Errorf("the index of device %d: %w", device, err)
	}
	return e, nil
}

// Indexed reports whether a record is stored.
func Indexed(tx *meta.Tx, r mover.Record) bool {
	return tx.Get(indexBucket(r.Device), indexKey(r)) != nil
}

// Foreseen reports whether a container was begun in a start that the metadata knows
// of. If not, the metadata is an old copy.
func Foreseen(tx *meta.Tx, container uint64) bool { return container>>32 <= tx.LastID(startSequence) }

// SkipStarts keeps old metadata from giving out again the addresses of n starts that it has missed.
func SkipStarts(tx *meta.Tx, n uint64) error {
	_, err := tx.NextIDs(startSequence, n)
	return err
}

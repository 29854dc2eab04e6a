package volume

import (
	"fmt"
	"iter"
	"slices"

	"github.com/collio/collio/internal/hsm/meta"
	"github.com/collio/collio/internal/hsm/mover"
)

// Segments yields the bitfile and the number of each stored segment: of all, or of
// the bitfile whose key is given.
func Segments(tx *meta.Tx, bitfileKey []byte) iter.Seq2[uint64, uint64] {
	return func(yield func(bitfile, id uint64) bool) {
		for key := range tx.Scan(segmentBucket, bitfileKey, nil) {
			if !yield(meta.Uint64(key), meta.Uint64(key[min(8, len(key)):])) {
				return
			}
		}
	}
}

// Check checks the segments and the devices' indexes against each other. A fault
// that is not one bitfile's has 0 for its bitfile.
func Check(tx *meta.Tx, fault func(bitfile uint64, err error)) {
	starts := tx.LastID(startSequence)
	for bitfile, id := range Segments(tx, nil) {
		segment, _, err := Load(tx, bitfile, id)
		if err != nil {
			fault(bitfile, err)
			continue
		}
		if id>>40 > starts {
			fault(bitfile, fmt.Errorf("segment %x has a number that will be given out again", id))
		}
		for _, r := range segment.Records {
			key := indexKey(r)
			e, err := decodeEntry(r.Device, key, tx.Get(indexBucket(r.Device), key))
			switch {
			case tx.Get(deviceBucket, meta.Key(uint64(r.Device))) == nil:
				fault(bitfile, fmt.Errorf("segment %x is on device %d, which is not known", id, r.Device))
			case err != nil || e != Entry{r, bitfile, id}:
				fault(bitfile, fmt.Errorf("a record of segment %x is not in the index of device %d, so its space could be reclaimed", id, r.Device))
			}
		}
	}

	devices, err := Devices(tx)
	if err != nil {
		fault(0, err)
	}
	for _, d := range devices {
		checkIndex(tx, d, fault)
	}
}

func checkIndex(tx *meta.Tx, d Device, fault func(bitfile uint64, err error)) {
	var used int64
	var before mover.Range
	for e, err := range Index(tx, d.ID, 0, 0) {
		if err != nil {
			fault(0, err)
			continue
		}
		where := fmt.Sprintf("the record at %d in container %016x of device %d", e.Offset, e.Container, d.ID)
		if e.Container == before.Container && e.Offset < before.Offset+before.Length {
			fault(e.Bitfile, fmt.Errorf("%s overlaps the one before it", where))
		}
		if segment, _, err := Load(tx, e.Bitfile, e.Segment); err != nil || !slices.Contains(segment.Records, e.Record) {
			fault(e.Bitfile, fmt.Errorf("%s belongs to no segment", where))
		}
		before = e.Range()
		used += before.Length
	}
	if used != d.Used {
		fault(0, fmt.Errorf("device %d counts %d bytes in use, but its records take %d", d.ID, d.Used, used))
	}
}

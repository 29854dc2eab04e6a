package bitfile

import (
	"fmt"
	"maps"
	"slices"

	"github.com/collio/collio/internal/hsm/meta"
	"github.com/collio/collio/internal/hsm/volume"
)

// Exists reports whether there is a bitfile with this ID.
func Exists(tx *meta.Tx, id uint64) bool { return tx.Get(descriptorBucket, meta.Key(id)) != nil }

// Check checks the stored bitfiles against themselves and their segments. It calls
// visit for each bitfile, and fault for each thing that is wrong with one.
func Check(tx *meta.Tx, visit func(id uint64), fault func(id uint64, err error)) {
	for key, value := range tx.Scan(descriptorBucket, nil, nil) {
		id := meta.Uint64(key)
		visit(id)
		d, err := decodeDescriptor(value)
		if err != nil {
			fault(id, fmt.Errorf("its descriptor: %w", err))
			continue
		}
		checkFile(tx, id, d, func(format string, args ...any) { fault(id, fmt.Errorf(format, args...)) })
	}

	var last uint64
	owned := func(id uint64, what string) {
		if id != last && !Exists(tx, id) && tx.Get(remnantBucket, meta.Key(id)) == nil {
			fault(id, fmt.Errorf("it has %s but no descriptor", what))
		}
		last = id
	}
	for key := range tx.Scan(pageBucket, nil, nil) {
		owned(meta.Uint64(key), "extents")
	}
	last = 0
	for id := range volume.Segments(tx, nil) {
		owned(id, "segments")
	}
}

func checkFile(tx *meta.Tx, id uint64, d Descriptor, fault func(string, ...any)) {
	type use struct{ bytes, end int64 }
	var (
		uses           = make(map[uint64]use)
		page           []Extent
		from           int64
		stored, onDisk int64
		err            error
	)
	for key, value := range tx.Scan(pageBucket, meta.Key(id), nil) {
		limit := int64(meta.Uint64(key[8:]))
		if page, err = decodePage(page[:0], value); err != nil {
			fault("its extents before offset %d: %w", limit, err)
			return
		}
		for _, e := range page {
			switch {
			case e.Offset < from || e.End() > limit:
				fault("the extent at offset %d is on the wrong page", e.Offset)
			case e.End() > d.Size:
				fault("the extent at offset %d passes the end of the file", e.Offset)
			}
			if stored += e.Length; e.Disk.Segment != 0 {
				u := uses[e.Disk.Segment]
				uses[e.Disk.Segment] = use{u.bytes + e.Length, max(u.end, e.Disk.Skip+e.Length)}
				onDisk += e.Length
			}
		}
		from = limit
	}
	if stored != d.Stored || onDisk != d.OnDisk {
		fault("it counts %d bytes, %d of them on disk, but its extents have %d and %d", d.Stored, d.OnDisk, stored, onDisk)
	}

	for _, segmentID := range volume.Segments(tx, meta.Key(id)) {
		u := uses[segmentID]
		delete(uses, segmentID)
		switch segment, live, err := volume.Load(tx, id, segmentID); {
		case err != nil: // volume.Check reports it
		case u.bytes != live:
			fault("segment %x counts %d bytes in use, but extents point to %d", segmentID, live, u.bytes)
		case u.end > segment.Length:
			fault("an extent runs past the end of segment %x", segmentID)
		}
	}
	for _, segmentID := range slices.Sorted(maps.Keys(uses)) {
		fault("extents point to segment %x, which is missing", segmentID)
	}
}

package bitfile

import (
	"fmt"
	"syscall"
	"time"

	"github.com/collio/collio/internal/hsm/meta"
	"github.com/collio/collio/internal/hsm/mover"
	"github.com/collio/collio/internal/hsm/volume"
)

// MaxSize is the largest size of a bitfile.
const MaxSize = 1 << 62

const descriptorBucket = "bitfiles"

// Descriptor is what is known of a bitfile besides its extents.
type Descriptor struct {
	Size     int64
	Modified time.Time
	// Version rises with each flush. While there are writes to flush, handles
	// see the number that it will have.
	Version int64
	Class   string
	Volume  volume.Volume // where new writes go
	// Stored counts the bytes that are not holes, and OnDisk those of them that
	// have a copy on disk. Both count only what is durable.
	Stored, OnDisk int64
}

func (d Descriptor) encode() []byte {
	b := meta.Append(nil, d.Size, d.Stored, d.OnDisk, d.Version, d.Modified.UnixNano())
	b = meta.AppendText(b, d.Class)
	b = meta.Append(b, d.Volume.Block, int64(len(d.Volume.Devices)))
	return meta.Append(b, d.Volume.Devices...)
}

func decodeDescriptor(value []byte) (Descriptor, error) {
	in := meta.Decode(value)
	d := Descriptor{Size: in.UpTo(MaxSize), Stored: in.Int(), OnDisk: in.Int(), Version: in.Int()}
	d.Modified = time.Unix(0, int64(in.Uint()))
	d.Class = in.Text()
	d.Volume.Block = in.UpTo(volume.MaxBlock)
	for range in.Count() {
		d.Volume.Devices = append(d.Volume.Devices, mover.DeviceID(in.Uint()))
	}
	in.Require(d.Volume.Block > 0 && len(d.Volume.Devices) > 0)
	return d, in.Finish()
}

func loadDescriptor(tx *meta.Tx, id uint64) (Descriptor, error) {
	value := tx.Get(descriptorBucket, meta.Key(id))
	if value == nil {
		return Descriptor{}, fmt.Errorf("bitfile %d: %w", id, syscall.ENOENT)
	}
	d, err := decodeDescriptor(value)
	if err != nil {
		return d, fmt.Errorf("bitfile %d: %w", id, err)
	}
	return d, nil
}

// Create makes an empty bitfile, with an ID that has never been used.
func Create(tx *meta.Tx, id uint64, class string, v volume.Volume) error {
	return tx.Put(descriptorBucket, meta.Key(id), Descriptor{Modified: time.Now(), Class: class, Volume: v}.encode())
}

package hierarchy

import (
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"github.com/collio/collio/internal/hsm/archive"
	"github.com/collio/collio/internal/hsm/bitfile"
	"github.com/collio/collio/internal/hsm/meta"
)

// Keys are big-endian numbers, and values are JSON. Their version is the store's.
const (
	entryBucket  = "archive-files"   // bitfile: entry
	parcelBucket = "archive-parcels" // bitfile, number: parcel
	trashBucket  = "archive-trash"   // number: a replica to drop
	siteBucket   = "archive"         // "site": Site

	parcelSequence = "parcels"
	trashSequence  = "trash"
)

// entry is what the hierarchy knows of a file. Most files that have never been
// migrated have none.
type entry struct {
	File string `json:"file,omitempty"` // its name in descriptions
	// Head is the parcel that describes the file as it was at Version, under the
	// names and the owner of which Identity is a digest.
	Head       uint64 `json:"head,omitempty"`
	Generation int64  `json:"generation,omitempty"`
	Version    int64  `json:"version,omitempty"`
	Identity   string `json:"identity,omitempty"`
	// Spoilt means that a parcel has no copy left that is thought good.
	Spoilt bool      `json:"spoilt,omitempty"`
	Pinned bool      `json:"pinned,omitempty"`
	Read   time.Time `json:"read,omitzero"`
}

func (e entry) archived(d bitfile.Descriptor) bool {
	return e.Head != 0 && e.Version == d.Version && !e.Spoilt
}

// parcel is some bytes of a file, with all their copies.
type parcel struct {
	file, number uint64

	ID     string `json:"id"`
	Length int64  `json:"length"`
	// Level and Vault say where the copies are meant to be.
	Level    int       `json:"level,omitempty"`
	Vault    bool      `json:"vault,omitempty"`
	Replicas []replica `json:"copies"`
}

// replica is one copy of a parcel.
type replica struct {
	Tier string `json:"tier"`
	archive.Location
	// Bad means that a read has met damage. Other parts may still be readable.
	Bad bool `json:"bad,omitempty"`
}

func (r replica) is(other replica) bool {
	if r.Tape != nil && other.Tape != nil {
		return r.Tape.Stream == other.Tape.Stream
	}
	return r.Tier == other.Tier && r.Key == other.Key && r.Tape == other.Tape
}

func (p parcel) spoilt() bool {
	return !slices.ContainsFunc(p.Replicas, func(r replica) bool { return !r.Bad })
}

// decode leaves to alone if there is no value.
func decode(value []byte, to any) error {
	if value != nil && json.Unmarshal(value, to) != nil {
		return fmt.Errorf("the archive's catalogue: %w", meta.ErrDamaged)
	}
	return nil
}

func put(tx *meta.Tx, bucket string, key []byte, v any) error {
	value, err := json.Marshal(v)
	if err != nil {
		return err
	}
	return tx.Put(bucket, key, value)
}

func loadEntry(tx *meta.Tx, id uint64) (e entry, err error) {
	err = decode(tx.Get(entryBucket, meta.Key(id)), &e)
	return e, err
}

func changeEntry(tx *meta.Tx, id uint64, change func(*entry)) error {
	e, err := loadEntry(tx, id)
	if err != nil {
		return err
	}
	before := e
	if change(&e); e == before {
		return nil
	}
	return put(tx, entryBucket, meta.Key(id), e)
}

func (p parcel) key() []byte { return meta.Key(p.file, p.number) }

func decodeParcel(key, value []byte) (parcel, error) {
	p := parcel{file: meta.Uint64(key), number: meta.Uint64(key[min(8, len(key)):])}
	err := decode(value, &p)
	if err == nil && (len(p.Replicas) == 0 || p.Level < 0 || p.Length < 0 || p.Length > maxParcel) {
		err = meta.ErrDamaged
	}
	if err != nil {
		return p, fmt.Errorf("parcel %d of bitfile %d: %w", p.number, p.file, err)
	}
	return p, nil
}

// loadParcel reports whether the parcel still exists.
func loadParcel(tx *meta.Tx, file, number uint64) (p parcel, found bool, err error) {
	key := meta.Key(file, number)
	value := tx.Get(parcelBucket, key)
	if value == nil {
		return p, false, nil
	}
	p, err = decodeParcel(key, value)
	return p, err == nil, err
}

// loadParcels returns a file's parcels by number.
func loadParcels(tx *meta.Tx, file uint64) (map[uint64]parcel, error) {
	parcels := make(map[uint64]parcel)
	for key, value := range tx.Scan(parcelBucket, meta.Key(file), nil) {
		p, err := decodeParcel(key, value)
		if err != nil {
			return nil, err
		}
		parcels[p.number] = p
	}
	return parcels, nil
}

// eachParcel passes over those that cannot be decoded, and returns the first such error.
func eachParcel(tx *meta.Tx, f func(parcel)) (first error) {
	for key, value := range tx.Scan(parcelBucket, nil, nil) {
		if p, err := decodeParcel(key, value); err == nil {
			f(p)
		} else if first == nil {
			first = err
		}
	}
	return first
}

// review sets a file's Spoilt from its parcels.
func review(tx *meta.Tx, file uint64) error {
	parcels, err := loadParcels(tx, file)
	if err != nil {
		return err
	}
	spoilt := false
	for _, p := range parcels {
		spoilt = spoilt || p.spoilt()
	}
	return changeEntry(tx, file, func(e *entry) { e.Spoilt = spoilt })
}

// discard queues a replica to be dropped from its tier, and returns its key in the trash.
func discard(tx *meta.Tx, r replica) ([]byte, error) {
	n, err := tx.NextID(trashSequence)
	if err != nil {
		return nil, err
	}
	return meta.Key(n), put(tx, trashBucket, meta.Key(n), r)
}

func (p parcel) remove(tx *meta.Tx) error {
	for _, r := range p.Replicas {
		if _, err := discard(tx, r); err != nil {
			return err
		}
	}
	return tx.Delete(parcelBucket, p.key())
}

// Forget lets go of the archive copies of a bitfile that is being removed.
func Forget(tx *meta.Tx, id uint64) error {
	if tx.Get(entryBucket, meta.Key(id)) == nil {
		return nil
	}
	var parcels []parcel
	for key, value := range tx.Scan(parcelBucket, meta.Key(id), nil) {
		p, _ := decodeParcel(key, value) // damage must not make a file impossible to remove
		parcels = append(parcels, p)
	}
	for _, p := range parcels {
		if err := p.remove(tx); err != nil {
			return err
		}
	}
	return tx.Delete(entryBucket, meta.Key(id))
}

// State reports whether the archive has all of a bitfile as d describes it, and whether it is pinned.
func State(tx *meta.Tx, id uint64, d bitfile.Descriptor) (archived, pinned bool, err error) {
	e, err := loadEntry(tx, id)
	return e.archived(d), e.Pinned, err
}

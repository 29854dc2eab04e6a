package bitfile

import (
	"math/rand/v2"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/hsm/meta"
	"github.com/collio/collio/internal/hsm/mover"
	"github.com/collio/collio/internal/hsm/volume"
)

// spread gives each byte of e its own extent, which is the model of a map.
func spread(into []Extent, e Extent) {
	for i := range e.Length {
		one := Extent{Offset: e.Offset + i, Length: 1, Stamp: e.Stamp, Disk: e.Disk, Archive: e.Archive}
		if one.Disk.Segment != 0 {
			one.Disk.Skip += i
		}
		if one.Archive.Segment != 0 {
			one.Archive.Skip += i
		}
		into[one.Offset] = one
	}
}

func randomExtent(rng *rand.Rand, size int64) Extent {
	e := Extent{Offset: rng.Int64N(size), Stamp: 1 + rng.Uint64N(1<<50)}
	if e.Length = 1 + rng.Int64N(4); rng.IntN(400) == 0 {
		e.Length = 1 + rng.Int64N(size/3) // across pages
	}
	e.Length = min(e.Length, size-e.Offset)
	copies := 1 + rng.IntN(3)
	if copies&1 != 0 {
		e.Disk = Place{e.Stamp, rng.Int64N(1000)}
	}
	if copies&2 != 0 {
		e.Archive = Place{1 + rng.Uint64N(99), rng.Int64N(1000)}
	}
	return e
}

func TestMapAgreesWithAModel(t *testing.T) {
	const size, id = 8000, 7
	db, err := meta.Open(filepath.Join(t.TempDir(), "store"), meta.Options{NoSync: true})
	require.NoError(t, err)
	defer db.Close()
	rng := rand.New(rand.NewPCG(3, 4))
	model, durable, mostPages := make([]Extent, size), make([]Extent, size), 0

	mustRead := func(layers ...*layer) {
		require.NoError(t, db.View(func(tx *meta.Tx) error {
			r, got := &pageReader{tx: tx, id: id}, make([]Extent, size)
			cut := rng.Int64N(size)
			for _, part := range [][2]int64{{cut, size}, {0, cut}} {
				at := part[0]
				within(layers, r, part[0], part[1], func(e Extent) bool {
					if e.Offset < at || e.End() > part[1] {
						t.Fatalf("%+v is out of order", e)
					}
					spread(got, e)
					at = e.End()
					return true
				})
			}
			require.True(t, slices.Equal(model, got))
			mostPages = max(mostPages, len(firstKeys(tx, pageBucket, nil, size)))
			return r.err
		}))
	}
	fill := func() *layer {
		l := newLayer(size, time.Time{})
		for range rng.IntN(1 << rng.IntN(12)) {
			if rng.IntN(1500) == 0 {
				at := rng.Int64N(size)
				l.truncate(at)
				clear(model[at:])
			}
			e := randomExtent(rng, size)
			l.extents.remove(e.Offset, e.End(), nil)
			l.extents.insert(e)
			spread(model, e)
		}
		return l
	}
	// What the editor says that it displaces must be what was there.
	store := func(l *layer) {
		require.NoError(t, db.Update(func(tx *meta.Tx) error {
			gone := make([]Extent, size)
			err := l.merge(tx, id, func(e Extent) {
				if spread(gone, e); !slices.Equal(gone[e.Offset:e.End()], durable[e.Offset:e.End()]) {
					t.Fatalf("%+v was not there", e)
				}
				clear(durable[e.Offset:e.End()])
			})
			for e := range l.extents.within(0, noLimit) {
				if slices.ContainsFunc(durable[e.Offset:e.End()], func(e Extent) bool { return e.Length > 0 }) {
					t.Fatalf("%+v displaced something in silence", e)
				}
				spread(durable, e)
			}
			return err
		}))
	}

	for range 50 {
		frozen, active := fill(), fill()
		mustRead(active, frozen)
		store(frozen)
		mustRead(active, frozen) // as between a commit and its news
		store(active)
		mustRead()
		require.True(t, slices.Equal(model, durable))
	}
	require.Greater(t, mostPages, 10)
}

func TestAppendsFillPages(t *testing.T) {
	db, err := meta.Open(filepath.Join(t.TempDir(), "store"), meta.Options{NoSync: true})
	require.NoError(t, err)
	defer db.Close()
	require.NoError(t, db.Update(func(tx *meta.Tx) error {
		for i := range int64(4 * pageExtents) {
			l := newLayer(0, time.Time{})
			l.extents.insert(Extent{Offset: i, Length: 1, Stamp: 1, Disk: Place{1, i}})
			require.NoError(t, l.merge(tx, 1, nil))
		}
		require.LessOrEqual(t, len(firstKeys(tx, pageBucket, nil, 1000)), 8)
		return nil
	}))
}

func TestPurgedBytesAreNotAHole(t *testing.T) {
	l := newLayer(100, time.Time{})
	l.extents.insert(Extent{Offset: 10, Length: 20, Stamp: 1, Archive: Place{1, 0}})
	l.cut = 0
	p := readPlanner{ReadPlan: ReadPlan{Size: 100}, layers: []*layer{l}, bytesLeft: 100}
	require.False(t, p.addRange(volume.Range{Length: 15}))
	require.Equal(t, &NotOnDiskError{volume.Range{Offset: 10, Length: 5}}, p.err)
}

func FuzzStoredValues(f *testing.F) {
	f.Add(encodePage([]Extent{{Offset: 3, Length: 4, Stamp: 9, Disk: Place{9, 1}}, {Offset: 9, Length: 1, Stamp: 2, Archive: Place{5, 6}}}))
	f.Add(Descriptor{Size: 5, Class: "wide", Volume: volume.Volume{Block: 512, Devices: []mover.DeviceID{2, 1}}}.encode())
	f.Fuzz(func(t *testing.T, value []byte) {
		if page, err := decodePage(nil, value); err == nil && len(page) > 0 {
			again, err := decodePage(nil, encodePage(page))
			require.NoError(t, err)
			require.Equal(t, page, again)
			require.LessOrEqual(t, page[len(page)-1].End(), int64(MaxSize))
		}
		if d, err := decodeDescriptor(value); err == nil {
			again, err := decodeDescriptor(d.encode())
			require.NoError(t, err)
			require.Equal(t, d, again)
		}
	})
}

//go:build clients

package acceptance

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/storage"
)

const (
	slots    = 8
	slotSize = 100_000 // so that slots straddle stripes
)

var killedLayout = storage.Options{Read: true, Write: true, Create: true, StripeSize: 64 << 10, StripeCount: 3}

// writer overwrites the slots of one file, and replaces another file by drafts. It
// knows what each may hold: the last version that was acknowledged, or a later one.
type writer struct {
	name     string
	random   *rand.Rand
	allowed  [slots + 1][]uint64 // seeds; the last list is the replaced file's
	progress atomic.Int64        // acknowledgements
}

func (w *writer) attempt(slot int) (seed uint64, data []byte) {
	seed = 1 + w.random.Uint64N(1<<39)
	w.allowed[slot] = append(w.allowed[slot], seed)
	return seed, content(seed, slotSize)
}

func (w *writer) overwrite(ctx context.Context) error {
	f, err := storage.Open(ctx, w.name, killedLayout)
	if err != nil {
		return err
	}
	defer f.Close(ctx)
	for range 3 {
		written := map[int]uint64{}
		for range 3 {
			slot := w.random.IntN(slots)
			seed, data := w.attempt(slot)
			if _, err := f.WriteList(ctx, whole(data, int64(slot)*slotSize)); err != nil {
				return err
			}
			written[slot] = seed
		}
		if err := f.Sync(ctx); err != nil {
			return err
		}
		for slot, seed := range written {
			w.allowed[slot] = []uint64{seed}
		}
	}
	return nil
}

func (w *writer) replace(ctx context.Context) error {
	f, err := storage.Draft(ctx, w.name+".whole", killedLayout)
	if err != nil {
		return err
	}
	defer f.Close(ctx)
	seed, data := w.attempt(slots)
	if _, err = f.WriteList(ctx, whole(data, 0)); err == nil {
		err = f.Publish(ctx)
	}
	if err == nil {
		w.allowed[slots] = []uint64{seed}
	}
	return err
}

func (w *writer) check(t *testing.T) {
	for slot, seeds := range w.allowed {
		name, offset := w.name, int64(slot)*slotSize
		if slot == slots {
			name, offset = name+".whole", 0
		}
		got := make([]byte, slotSize)
		f, err := storage.Open(t.Context(), name, storage.Options{Read: true})
		if !errors.Is(err, fs.ErrNotExist) {
			require.NoError(t, err)
			_, err = f.ReadList(t.Context(), whole(got, offset))
			require.NoError(t, errors.Join(err, f.Close(t.Context())))
		}
		require.True(t, slices.ContainsFunc(seeds, func(seed uint64) bool {
			if seed == 0 { // never acknowledged
				return bytes.Count(got, []byte{0}) == slotSize
			}
			return bytes.Equal(got, content(seed, slotSize))
		}), "%s at %d is none of its %d possible versions", name, offset, len(seeds))
	}
}

func TestKillUnderLoad(t *testing.T) {
	s := startSite(t, 3)
	writers := make([]*writer, 3)
	for i := range writers {
		writers[i] = &writer{name: s.name(fmt.Sprint("file", i)), random: rand.New(rand.NewPCG(uint64(i), 0))}
		for slot := range writers[i].allowed {
			writers[i].allowed[slot] = []uint64{0}
		}
	}
	for _, victims := range [][]*process{s.movers[:1], {s.server}, s.movers[1:], append([]*process{s.server}, s.movers...)} {
		ctx, stop := context.WithCancel(t.Context())
		var load sync.WaitGroup
		t.Cleanup(load.Wait)
		for _, w := range writers {
			w.progress.Store(0)
			load.Go(func() {
				for ctx.Err() == nil {
					if errors.Join(w.overwrite(ctx), w.replace(ctx)) == nil {
						w.progress.Add(1)
					} else {
						time.Sleep(poll)
					}
				}
			})
		}
		require.Eventually(t, func() bool {
			return !slices.ContainsFunc(writers, func(w *writer) bool { return w.progress.Load() == 0 })
		}, hang, poll)
		for _, p := range victims {
			p.kill()
		}
		stop()
		load.Wait()
		for _, p := range victims {
			if p == s.server {
				p.start("--listen", p.address)
			} else {
				p.start()
			}
		}
		s.awaitMovers(len(s.movers))
		// Before more writes can cover up a loss.
		for _, w := range writers {
			w.check(t)
		}
	}

	s.server.terminate()
	args := []string{"hsm", "fsck", "--dir", s.server.dir}
	for _, m := range s.movers {
		m.terminate()
		args = append(args, "--mover", m.dir)
	}
	out, err := collio(t, args...).CombinedOutput()
	require.NoError(t, err, "%s", out)
}

package hierarchy_test

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/hsm/client"
	"github.com/collio/collio/internal/hsm/control"
	"github.com/collio/collio/internal/hsm/disk"
	"github.com/collio/collio/internal/hsm/hsmtest"
	"github.com/collio/collio/storage"
)

var seeds = flag.Int("seeds", 1, "how many histories the model test runs")

// model is what has been acknowledged, by name.
type model map[string][]byte

// step is one operation, and what the model is once it has been acknowledged.
type step struct {
	name  string
	do    func() error
	after model
	// torn is the file of a write. If the write is cut short, each of its bytes is old or new.
	torn string
}

const modelDisk = mib

func (m model) size() (n int) {
	for _, data := range m {
		n += len(data)
	}
	return n
}

func (s *site) nextStep(rng *rand.Rand, m model) step {
	ctx, after := s.t.Context(), maps.Clone(m)
	fresh := fmt.Sprint("/f", rng.IntN(1000))
	path := fresh
	choice := rng.IntN(20)
	if paths := slices.Sorted(maps.Keys(m)); len(paths) == 0 || m.size() < 11*modelDisk && rng.IntN(3) == 0 {
		choice = -1
	} else {
		path = paths[rng.IntN(len(paths))]
	}
	old := m[path]
	switch {
	case choice < 5:
		at, n := rng.IntN(len(old)+50*kib), 1+rng.IntN(200*kib)
		if choice < 0 {
			at, n = 0, 1+rng.IntN(modelDisk*3/2)
		}
		data := noise(rng.Int(), n)
		after[path] = append(slices.Clone(old), make([]byte, max(0, at+n-len(old)))...)
		copy(after[path][at:], data)
		layout := storage.Options{StripeSize: 32 * kib, Class: []string{"standard", "small"}[rng.IntN(2)]}
		return step{"write", func() error { return s.tryWrite(path, at, data, layout) }, after, path}
	case choice == 5:
		size := len(old)/2 + rng.IntN(len(old)+1)
		after[path] = append(slices.Clone(old), make([]byte, size)...)[:size]
		return step{name: "truncate", after: after, do: func() error {
			f, err := s.c.Open(ctx, client.Ref{Path: path}, client.OpenOptions{Options: storage.Options{Write: true}})
			if err != nil {
				return err
			}
			return errors.Join(f.Truncate(ctx, int64(size)), f.Close(ctx))
		}}
	case choice < 9:
		return step{name: "read", after: m, do: func() error {
			got, err := s.read(path)
			require.True(s.t, err != nil || bytes.Equal(old, got), "%s differs", path)
			return err
		}}
	case choice < 11:
		delete(after, path)
		after[fresh] = old
		return step{name: "rename", after: after, do: func() error { return s.c.Rename(ctx, client.Ref{Path: path}, client.Ref{Path: fresh}) }}
	case choice == 11:
		delete(after, path)
		return step{name: "remove", after: after, do: func() error { return s.c.Remove(ctx, client.Ref{Path: path}) }}
	case choice < 14:
		return step{name: "migrate", after: m, do: func() error { return s.tryMove(migrate, path) }}
	case choice < 17:
		return step{name: "purge", after: m, do: func() error { return s.tryMove(purge, path) }}
	case choice < 19:
		return step{name: "repack", after: m, do: func() error {
			r := &control.RepackRequest{}
			if status, err := s.c.Archive().Status(ctx, &control.ArchiveStatusRequest{}); err == nil && len(status.Cartridges) > 0 && choice == 18 {
				r.Cartridges = []string{status.Cartridges[0].Name}
			}
			_, err := s.c.Archive().Repack(ctx, r)
			return err
		}}
	}
	return step{name: "pass", after: m, do: func() error { return s.Hierarchy().Pass(ctx) }}
}

// settleDoubt returns the model after a step that was not acknowledged.
func (s *site) settleDoubt(before model, st step) model {
	var listed []string
	for n, err := range s.c.List(s.t.Context(), client.Ref{Path: "/"}) {
		require.NoError(s.t, err)
		listed = append(listed, "/"+n.Name)
	}
	now := model{}
	for _, path := range listed {
		old, had := before[path]
		next, has := st.after[path]
		require.True(s.t, had || has, "%s has come from nowhere", path)
		if now[path] = old; had == has && bytes.Equal(old, next) {
			continue
		}
		got, err := s.read(path)
		require.NoError(s.t, err)
		if now[path] = got; path != st.torn {
			continue
		}
		require.True(s.t, len(old) <= len(got) && len(got) <= len(next), "the size of %s", path)
		old = append(slices.Clone(old), make([]byte, len(got))...)
		for i, b := range got {
			if b != old[i] && b != next[i] {
				s.t.Fatalf("byte %d of %s is neither old nor new", i, path)
			}
		}
		st.after = maps.Clone(st.after)
		st.after[path] = got
	}
	require.True(s.t, maps.EqualFunc(now, before, bytes.Equal) || maps.EqualFunc(now, st.after, bytes.Equal), "a %s was half done", st.name)
	return now
}

// attempt runs a step, with a power cut at the given write or sync unless that is 0.
func (s *site) attempt(m model, st step, cutAt int) (now model, cut bool) {
	s.Power.CutAt(cutAt)
	err := st.do()
	s.Power.CutAt(0)
	if cut = s.Power.IsCut(); !cut {
		require.NoError(s.t, err, st.name)
		return st.after, false
	}
	s.Crash()
	s.boot()
	if err == nil {
		m = st.after
	}
	return s.settleDoubt(m, st), true
}

func TestAgainstAModel(t *testing.T) {
	t.Parallel()
	for seed := range uint64(*seeds) {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			power := new(disk.Power)
			power.KeepSome(seed + 1)
			s := startWith(t, fmt.Sprintf(`
				disk.capacity = %d
				library = {drives = 2, cartridge_size = '1500KiB'}
				tier.wide.stripe_count = 2
				hierarchy.default.level1 = {tiers = ['wide'], after = '0s'}
				hierarchy.safe = {classes = ['small'], stage = 'range', level1 = {tiers = ['tape', 'tape']}}`, modelDisk),
				hsmtest.Options{Power: power, Movers: 2})
			rng, m := rand.New(rand.NewPCG(seed, 0)), model{}
			cuts := 0
			for n := 0; n < hsmtest.Scale(20, 60, 120) || m.size() < hsmtest.Scale(2, 3, 10)*modelDisk || cuts < hsmtest.Scale(2, 4, 8); n++ {
				cutAt := 0
				if rng.IntN(5) == 0 {
					cutAt = 1 + rng.IntN(1<<rng.IntN(7))
				}
				var cut bool
				if m, cut = s.attempt(m, s.nextStep(rng, m), cutAt); cut {
					cuts++
				}
			}
			s.Crash()
			s.MustBeSound()
			s.restart("")
			for path, want := range m {
				s.holds(path, want)
			}
		})
	}
}

func TestPowerCutAtEachStepOfTheWayDownAndBack(t *testing.T) {
	t.Parallel()
	power := new(disk.Power)
	power.KeepSome(1)
	s := startWith(t, twoCopies+"[library]\ncartridge_size = '16KiB'", hsmtest.Options{Power: power})
	for cutAt := 1; ; cutAt += hsmtest.Scale(9, 1, 1) {
		want := noise(cutAt, 20*kib)
		s.write("/f", 0, want)
		m := model{"/f": want}
		_, cut := s.attempt(m, step{name: "round trip", after: m, do: func() error {
			err := s.tryMove(purge, "/f")
			if err == nil {
				_, err = s.Hierarchy().Repack(t.Context(), nil, true)
			}
			return errors.Join(err, s.tryMove(stage, "/f"))
		}}, cutAt)
		s.holds("/f", want)
		s.MustBeSound()
		if !cut {
			require.Greater(t, cutAt, 30)
			return
		}
		s.remove("/f")
		s.repack(&control.RepackRequest{All: true})
		require.Empty(t, s.cartridges(), "nothing is left behind")
	}
}

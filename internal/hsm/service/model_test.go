package service_test

import (
	"bytes"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/hsm/client"
	"github.com/collio/collio/internal/hsm/disk"
	"github.com/collio/collio/internal/hsm/hsmtest"
	"github.com/collio/collio/internal/hsm/service"
	"github.com/collio/collio/storage"
)

// modelFile is what a file may hold. The first state was acknowledged as durable,
// and the last is what readers see. A crash may leave any one of them.
type modelFile struct {
	states [][]byte
	open   *client.File
}

func (f *modelFile) now() []byte { return f.states[len(f.states)-1] }

func (f *modelFile) change(size int, edit func([]byte)) {
	next := make([]byte, size)
	copy(next, f.now())
	edit(next)
	f.states = append(f.states, next)
}

// model makes calls, and keeps in plain slices what they should have done.
type model struct {
	t      *testing.T
	s      *hsmtest.Service
	c      *client.Client
	rng    *rand.Rand
	names  map[string]*modelFile
	doubt  map[string]*modelFile // the names, if a call that failed took effect
	opened []*client.File
}

func newModel(t *testing.T, s *hsmtest.Service, seed uint64) *model {
	m := &model{t: t, s: s, rng: rand.New(rand.NewPCG(seed, 1)), names: map[string]*modelFile{}}
	t.Cleanup(m.closeAll)
	return m
}

func (m *model) closeAll() {
	for _, f := range m.opened {
		f.Close(background)
	}
	m.opened = nil
}

func (m *model) layout() client.OpenOptions {
	return striped(m.rng.IntN(4), []int64{512, 4096, 10_000, 64 << 10}[m.rng.IntN(4)])
}

func (m *model) openAs(path string, o client.OpenOptions) (*client.File, error) {
	f, err := m.c.Open(background, client.Ref{Path: path}, o)
	if err == nil {
		m.opened = append(m.opened, f)
	}
	return f, err
}

// rename makes a call that changes names, all at once and durably.
func (m *model) rename(edit func(names map[string]*modelFile), call func() error) error {
	m.doubt = maps.Clone(m.names)
	edit(m.doubt)
	if err := call(); err != nil {
		return err
	}
	m.names, m.doubt = m.doubt, nil
	return nil
}

func (m *model) open(path string) (f *modelFile, err error) {
	call := func() (err error) {
		f.open, err = m.openAs(path, m.layout())
		return err
	}
	if f = m.names[path]; f == nil {
		f = &modelFile{states: [][]byte{nil}}
		err = m.rename(func(names map[string]*modelFile) { names[path] = f }, call)
	} else if f.open == nil {
		err = call()
	}
	return f, err
}

// write writes count extents of up to size bytes, with holes between them.
func (m *model) write(path string, count, size int) error {
	f, err := m.open(path)
	if err != nil {
		return err
	}
	var d storage.IOD
	at := m.rng.IntN(40_000)
	for range count {
		data := noise(m.rng.Uint64(), 1+m.rng.IntN(size))
		at += m.rng.IntN(300)
		d.File, d.Memory = append(d.File, storage.Extent{Offset: int64(at), Length: int64(len(data))}), append(d.Memory, data)
		at += len(data)
	}
	f.change(max(at, len(f.now())), func(b []byte) {
		for i, e := range d.File {
			copy(b[e.Offset:], d.Memory[i])
		}
	})
	_, err = f.open.WriteList(background, d)
	return err
}

func (m *model) truncate(path string, size int) error {
	f, err := m.open(path)
	if err != nil {
		return err
	}
	f.change(size, func([]byte) {})
	return f.open.Truncate(background, int64(size))
}

func (m *model) sync(path string, andClose bool) error {
	f, err := m.open(path)
	switch {
	case err != nil:
	case andClose:
		err, f.open = f.open.Close(background), nil
	default:
		err = f.open.Sync(background)
	}
	if err == nil {
		f.states = [][]byte{f.now()}
	}
	return err
}

func (m *model) publish(path string, size int) error {
	o, data := m.layout(), noise(m.rng.Uint64(), size)
	o.Draft = true
	f, err := m.openAs(path, o)
	if err == nil {
		err = writeAt(f, data, 0)
	}
	if err != nil {
		return err
	}
	return m.rename(func(names map[string]*modelFile) { names[path] = &modelFile{states: [][]byte{data}, open: f} },
		func() error { return f.Publish(background) })
}

func (m *model) copy(from, to string) error {
	return m.rename(func(names map[string]*modelFile) { names[to] = &modelFile{states: [][]byte{names[from].now()}} },
		func() error { return m.c.Copy(background, from, to, m.layout().Options) })
}

func (m *model) move(from, to string) error {
	return m.rename(func(names map[string]*modelFile) { f := names[from]; delete(names, from); names[to] = f },
		func() error { return m.c.Rename(background, client.Ref{Path: from}, client.Ref{Path: to}) })
}

// remove leaves the file open, if it is, for a restart to reclaim.
func (m *model) remove(path string) error {
	return m.rename(func(names map[string]*modelFile) { delete(names, path) },
		func() error { return m.c.Remove(background, client.Ref{Path: path}) })
}

func (m *model) randomCall() error {
	path, other := fmt.Sprint("/", m.rng.IntN(4)), fmt.Sprint("/", m.rng.IntN(4))
	switch n := m.rng.IntN(20); {
	case n < 4 || m.names[path] == nil:
		return m.write(path, 1, 90_000)
	case n < 8:
		return m.write(path, 1+m.rng.IntN(400), 200)
	case n < 10:
		return m.truncate(path, m.rng.IntN(120_000))
	case n < 13:
		return m.sync(path, n == 12)
	case n == 13:
		return m.publish(path, m.rng.IntN(50_000))
	case n == 14:
		return m.copy(path, other)
	case n == 15:
		return m.move(path, other)
	case n == 16:
		return m.remove(path)
	}
	got, err := fetch(m.c, path)
	require.True(m.t, err != nil || bytes.Equal(got, m.names[path].now()), "%s does not read as it was written", path)
	return err
}

func (m *model) boot() error {
	if err := m.s.Boot(); err != nil {
		return err
	}
	m.c = reconnect(m.t, m.s)
	return nil
}

// recover crashes and restarts the service, which must then hold what the model allows.
func (m *model) recover() {
	t := m.t
	m.s.Crash()
	if m.s.Token != "" {
		m.s.MustBeSound()
	}
	require.NoError(t, m.boot())
	m.closeAll()

	found := map[string][]byte{}
	for n, err := range m.c.List(background, client.Ref{Path: "/"}) {
		require.NoError(t, err)
		found["/"+n.Name], err = fetch(m.c, "/"+n.Name)
		require.NoError(t, err)
	}
	allows := func(names map[string]*modelFile) bool {
		return maps.EqualFunc(names, found, func(f *modelFile, data []byte) bool {
			return slices.ContainsFunc(f.states, func(state []byte) bool { return bytes.Equal(state, data) })
		})
	}
	require.True(t, allows(m.names) || m.doubt != nil && allows(m.doubt),
		"after the crash %q hold something other than what was acknowledged, or written later", slices.Sorted(maps.Keys(found)))
	m.names, m.doubt = map[string]*modelFile{}, nil
	for path, data := range found {
		m.names[path] = &modelFile{states: [][]byte{data}}
	}
	mustWasteNothing(t, m.s)
}

func TestRandomHistoriesWithPowerCuts(t *testing.T) {
	t.Parallel()
	for seed := range hsmtest.Scale[uint64](2, 2, 4) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			power := new(disk.Power)
			power.KeepSome(seed)
			s := hsmtest.New(t, hsmtest.Options{Movers: 3, Power: power, Server: func(o *service.Options) {
				o.FlushAfter = time.Duration(seed%2) * 3 * time.Millisecond // so that flushes race the calls
			}})
			m := newModel(t, s, seed)
			require.NoError(t, m.boot())
			for range hsmtest.Scale(1, 2, 4) {
				power.CutAt(1 + m.rng.IntN(500))
				for range 70 {
					if err := m.randomCall(); err != nil {
						require.True(t, power.IsCut(), "a call failed with the power on: %v", err)
						break
					}
				}
				m.recover()
			}
		})
	}
}

// The history runs from the very first start, and has every kind of change in it.
func TestPowerCutAtEachStep(t *testing.T) {
	t.Parallel()
	history := func(m *model) error {
		for _, call := range []func() error{
			m.boot,
			func() error { return m.write("/a", 1, 30_000) },
			func() error { return m.sync("/a", false) },
			func() error { return m.write("/a", 20, 200) },
			func() error { return m.truncate("/a", 10_000) },
			func() error { return m.truncate("/a", 60_000) }, // a hole where data was
			func() error { return m.sync("/a", true) },
			func() error { return m.copy("/a", "/b") },
			func() error { return m.publish("/a", 5000) },
			func() error { return m.move("/a", "/b") },
			func() error { return m.write("/b", 1, 3000) },
			func() error { return m.remove("/b") },
			func() error { return m.s.Settle(background) },
		} {
			if err := call(); err != nil {
				return err
			}
		}
		return nil
	}
	for _, torn := range hsmtest.Scale([]bool{true}, []bool{true}, []bool{false, true}) {
		t.Run(fmt.Sprint("torn=", torn), func(t *testing.T) {
			t.Parallel()
			step := 0
			for cut := true; cut && !t.Failed(); {
				step, cut = step+hsmtest.Scale(7, 1, 1), false // which also ends the loop if -run or -failfast skips the step
				t.Run(fmt.Sprint(step), func(t *testing.T) {
					power := new(disk.Power)
					if torn {
						power.KeepSome(uint64(step))
					}
					power.CutAt(step)
					m := newModel(t, hsmtest.New(t, hsmtest.Options{Movers: 2, Power: power}), 2)
					err := history(m)
					if cut = power.IsCut(); !cut {
						require.NoError(t, err)
					}
					m.recover()
				})
			}
			require.Greater(t, step, 40, "the history should take more steps than this")
		})
	}
}

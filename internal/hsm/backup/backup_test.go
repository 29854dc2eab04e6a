package backup

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/collio/collio/internal/hsm/disk"
	"github.com/collio/collio/internal/hsm/meta"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// model is a store's contents, by "bucket/key".
type model map[string]string

var buckets = []string{"a", "b"}

func contentsOf(t testing.TB, db *meta.DB) model {
	m := model{}
	require.NoError(t, db.View(func(tx *meta.Tx) error {
		for _, bucket := range buckets {
			for key, value := range tx.Scan(bucket, nil, nil) {
				m[bucket+"/"+string(key)] = string(value)
			}
		}
		return nil
	}))
	return m
}

// site is a store with a keeper, and a model of what it has acknowledged.
type site struct {
	t       testing.TB
	path    string
	meta    meta.Options
	options Options
	db      *meta.DB
	keeper  *Keeper
	random  *rand.Rand
	acked   model
}

func newSite(t testing.TB, dir disk.FS) *site {
	s := &site{
		t: t, path: filepath.Join(t.TempDir(), "store"), meta: meta.Options{NoSync: true}, random: rand.New(rand.NewPCG(1, 2)), acked: model{},
		options: Options{Dir: dir, Log: slog.New(slog.DiscardHandler), Keep: 2},
	}
	t.Cleanup(s.stop)
	return s
}

func (s *site) open() {
	var err error
	s.db, err = meta.Open(s.path, s.meta)
	require.NoError(s.t, err)
}

func (s *site) start() (err error) {
	s.open()
	s.options.DB = s.db
	if s.keeper, err = Start(context.Background(), s.options); err != nil {
		s.stop()
	}
	return err
}

func (s *site) stop() {
	if s.keeper != nil {
		s.keeper.Stop()
	}
	if s.db != nil {
		s.db.Close()
	}
	s.keeper, s.db = nil, nil
}

// change runs a random transaction, and returns the model with it.
func (s *site) change() (model, error) {
	next := maps.Clone(s.acked)
	err := s.db.Update(func(tx *meta.Tx) (err error) {
		for i := range 1 + s.random.IntN(4) {
			bucket, key := buckets[s.random.IntN(2)], fmt.Sprint(s.random.IntN(6))
			if value := strings.Repeat(fmt.Sprint(s.random.IntN(1000)), s.random.IntN(4)); i == 0 || s.random.IntN(2) == 0 {
				next[bucket+"/"+key], err = value, errors.Join(err, tx.Put(bucket, []byte(key), []byte(value)))
			} else {
				delete(next, bucket+"/"+key)
				err = errors.Join(err, tx.Delete(bucket, []byte(key)))
			}
		}
		return err
	})
	if err == nil {
		s.acked = next
	}
	return next, err
}

func (s *site) work(n int) {
	for range n {
		_, err := s.change()
		require.NoError(s.t, err)
	}
}

func (s *site) backUp() Made {
	made, err := s.keeper.Backup(context.Background())
	require.NoError(s.t, err)
	return made
}

func (s *site) restore() (Restored, model, error) {
	path := s.path + ".restored"
	r, err := Restore(context.Background(), s.options.Dir, path)
	if err != nil {
		return r, nil, err
	}
	db, err := meta.Open(path, meta.Options{ReadOnly: true})
	require.NoError(s.t, err)
	defer db.Close()
	return r, contentsOf(s.t, db), nil
}

func (s *site) mustRestore() Restored {
	s.t.Helper()
	r, got, err := s.restore()
	require.NoError(s.t, errors.Join(err, r.Gap))
	require.Equal(s.t, s.acked, got)
	return r
}

func (s *site) files() contents {
	c, err := list(s.options.Dir)
	require.NoError(s.t, err)
	return c
}

func (s *site) read(name string) []byte {
	data, err := disk.ReadFile(s.options.Dir, name, 1<<20)
	require.NoError(s.t, err)
	return data
}

func (s *site) write(name string, data []byte) {
	require.NoError(s.t, disk.WriteFile(s.options.Dir, name, data))
}

func TestPowerCutAtEachStep(t *testing.T) {
	for seed := range uint64(2) {
		for step, cut := 1, true; cut; step++ {
			power := new(disk.Power)
			if seed > 0 {
				power.KeepSome(seed<<16 + uint64(step))
			}
			s := newSite(t, disk.NewSim(power))
			s.meta.BeforeCommit, s.options.Keep = power.Step, 1
			power.CutAt(step)
			err := s.start()
			started, attempted := err == nil, s.acked
			for i := 0; i < 7 && err == nil; i++ {
				if i%3 == 2 {
					_, err = s.keeper.Backup(t.Context())
				} else {
					attempted, err = s.change()
				}
			}
			if cut = power.IsCut(); !cut {
				require.NoError(t, err)
				require.Greater(t, step, 30)
			}
			power.Cut()
			s.stop()
			power.Restore()

			// The store may be lost at this moment, or not.
			if started {
				r, got, err := s.restore()
				require.NoError(t, errors.Join(err, r.Gap), "seed %d, step %d", seed, step)
				require.Contains(t, []model{s.acked, attempted}, got, "seed %d, step %d", seed, step)
			}
			require.NoError(t, s.start(), "seed %d, step %d", seed, step)
			got := contentsOf(t, s.db)
			require.Contains(t, []model{s.acked, attempted}, got, "seed %d, step %d", seed, step)
			s.acked = got
			s.work(1)
			s.stop()
			s.mustRestore()
		}
	}
}

func TestBackupsAmidTransactions(t *testing.T) {
	s := newSite(t, disk.NewSim(nil))
	require.NoError(t, s.start())
	states := map[uint64]model{2: s.acked}
	var writer sync.WaitGroup
	writer.Go(func() {
		for n := range uint64(300) {
			states[n+3], _ = s.change()
		}
	})
	copies := map[Made][]byte{}
	for range 20 {
		made := s.backUp()
		copies[made] = s.read(made.File)
	}
	writer.Wait()
	s.mustRestore()
	c := s.files()
	require.LessOrEqual(t, len(c.backups), 2)
	require.True(t, len(c.logs) == 1 || c.logs[1] > c.backups[0]+1, "a log that no backup needs: %v", c)

	for made, data := range copies {
		alone := newSite(t, disk.NewSim(nil))
		alone.write(made.File, data)
		r, got, err := alone.restore()
		require.NoError(t, err)
		require.ErrorContains(t, r.Gap, "is missing")
		require.Equal(t, states[made.Number], got)
	}
}

func TestBackupsComeByThemselves(t *testing.T) {
	for _, o := range []Options{{Interval: time.Millisecond}, {LogLimit: 200}} {
		s := newSite(t, disk.NewSim(nil))
		s.options.Interval, s.options.LogLimit = o.Interval, o.LogLimit
		require.NoError(t, s.start())
		first := s.files().backups[0]
		for deadline := time.Now().Add(time.Minute); s.files().backups[0] == first; time.Sleep(time.Millisecond) {
			require.True(t, time.Now().Before(deadline), "the first backup was never pruned")
			s.work(1)
		}
		s.stop()
		s.mustRestore()
	}
}

func TestAFailedBackupShowsUntilOneSucceeds(t *testing.T) {
	dir := disk.NewSim(nil)
	s := newSite(t, dir)
	require.NoError(t, s.start())
	defer s.stop()
	require.Nil(t, s.keeper.Failure())

	dir.SetCapacity(1)
	_, err := s.keeper.Backup(t.Context())
	require.Error(t, err)
	require.Equal(t, err, s.keeper.Failure().Err)

	dir.SetCapacity(1 << 30)
	_, err = s.keeper.Backup(t.Context())
	require.NoError(t, err)
	require.Nil(t, s.keeper.Failure())
}

func TestLogCutOrAlteredAnywhere(t *testing.T) {
	s := newSite(t, disk.NewSim(nil))
	require.NoError(t, s.start())
	name := logKind.name(s.files().logs[0])
	ends, states := []int{headerSize}, []model{s.acked}
	for range 3 {
		s.work(1)
		ends, states = append(ends, len(s.read(name))), append(states, s.acked)
	}
	s.stop()
	log := s.read(name)
	for at, whole := 0, 0; at < len(log); at += 3 {
		if at >= ends[whole+1] {
			whole++
		}
		s.write(name, log[:at])
		r, got, err := s.restore()
		require.NoError(t, err)
		require.Equal(t, states[whole], got, "cut at %d", at)
		require.Equal(t, at < headerSize, r.Gap != nil, "cut at %d: %v", at, r.Gap)
		require.Equal(t, at > ends[whole], r.Torn, "cut at %d", at)

		log[at] ^= 0x10
		s.write(name, log)
		log[at] ^= 0x10
		r, got, err = s.restore()
		require.NoError(t, err)
		require.Equal(t, states[whole], got, "byte %d altered", at)
		require.Equal(t, whole < 2, r.Gap != nil, "only the last frame can pass for torn; byte %d: %v", at, r.Gap)
	}
}

func TestOlderBackupStandsIn(t *testing.T) {
	s := newSite(t, disk.NewSim(nil))
	require.NoError(t, s.start())
	s.work(5)
	newest := s.backUp().File
	s.work(5)
	s.stop()
	require.EqualValues(t, 5, s.mustRestore().Replayed)
	data := s.read(newest)
	for _, damaged := range [][]byte{nil, data[:len(data)-frameSize], append(data[:80:80], make([]byte, len(data)-80)...)} {
		s.write(newest, damaged)
		r := s.mustRestore()
		require.EqualValues(t, 10, r.Replayed)
		require.ErrorContains(t, errors.Join(r.Passed...), newest)
	}

	c := s.files()
	require.NoError(t, s.options.Dir.Remove(logKind.name(c.logs[0])))
	r, _, err := s.restore()
	require.NoError(t, err)
	require.ErrorContains(t, r.Gap, "missing")
	s.write(backupKind.name(c.backups[0]), nil)
	_, _, err = s.restore()
	require.ErrorIs(t, err, ErrNone)
}

func TestRefusedTransactionsLeaveTheLog(t *testing.T) {
	dir := disk.NewSim(nil)
	s := newSite(t, dir)
	var refusal error
	s.meta.BeforeCommit = func() error { return refusal }
	require.NoError(t, s.start())
	s.work(2)

	refusal = syscall.ENOSPC
	_, err := s.change()
	require.ErrorIs(t, err, syscall.ENOSPC)
	require.False(t, s.mustRestore().Torn)
	refusal = nil

	space, err := dir.Space()
	require.NoError(t, err)
	dir.SetCapacity(space.Total - space.Free)
	for err == nil {
		_, err = s.change()
	}
	require.ErrorIs(t, err, syscall.ENOSPC)
	require.Equal(t, s.acked, contentsOf(t, s.db), "what the log cannot take, the store must not")
	_, err = s.keeper.Backup(t.Context())
	require.ErrorIs(t, err, syscall.ENOSPC)
	dir.SetCapacity(space.Total)
	s.work(2)
	s.mustRestore()
}

func TestStartComparesTheStoreWithItsLog(t *testing.T) {
	s := newSite(t, disk.NewSim(nil))
	require.NoError(t, s.start())
	s.work(2)
	s.stop()
	old, err := os.ReadFile(s.path)
	require.NoError(t, err)

	s.open() // changes that no log sees
	s.work(2)
	s.stop()
	require.NoError(t, Supersede(s.options.Dir))
	r, _, err := s.restore()
	require.NoError(t, err)
	require.ErrorContains(t, r.Gap, "has gone on without")
	require.NoError(t, s.start())
	s.work(1)
	s.mustRestore()
	other := newSite(t, s.options.Dir)
	require.ErrorIs(t, other.start(), disk.ErrLocked)
	s.stop()

	require.ErrorContains(t, other.start(), "backups of other metadata")
	require.NoError(t, os.WriteFile(s.path, old, 0o600))
	require.ErrorContains(t, s.start(), "it is an old copy")
	s.mustRestore()

	_, err = SetAside(s.options.Dir)
	require.NoError(t, err)
	require.NoError(t, other.start())
}

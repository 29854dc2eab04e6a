package accounts_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"path/filepath"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/base/wire"
	"github.com/collio/collio/internal/hsm/client"
	"github.com/collio/collio/internal/hsm/config"
	"github.com/collio/collio/internal/hsm/control"
	"github.com/collio/collio/internal/hsm/hsmtest"
	"github.com/collio/collio/internal/hsm/meta"
	"github.com/collio/collio/internal/hsm/service"
	"github.com/collio/collio/mpiio"
	"github.com/collio/collio/storage"
	_ "github.com/collio/collio/storage/hsm"
	"github.com/collio/collio/transport"
)

var ctx = context.Background()

// site is a service with the user u1.
type site struct {
	*hsmtest.Service
	t           *testing.T
	admin, user *client.Client
	token       string
}

func start(t *testing.T, configuration string) *site {
	c, err := config.Parse("test", []byte("archive.interval = '0s'\n"+configuration))
	require.NoError(t, err)
	s := &site{Service: hsmtest.Start(t, hsmtest.Options{Simulated: true, Config: c}), t: t}
	s.admin = s.Client()
	s.token, err = s.admin.AddUser(ctx, "u1", false)
	require.NoError(t, err)
	s.user = s.ClientAs(s.token)
	return s
}

func (s *site) allocate(global, disk int64, soft bool) {
	_, err := s.admin.Allocate(ctx, &control.AllocateRequest{User: "u1", GlobalAllocation: &global, DiskAllocation: &disk, Soft: &soft})
	require.NoError(s.t, err)
}

// usage returns files, stored bytes and bytes on disk.
func (s *site) usage(user string) [3]int64 {
	require.NoError(s.t, s.Settle(ctx))
	all, err := s.admin.Usage(ctx, user)
	require.NoError(s.t, err)
	return [3]int64{all[0].Files, all[0].Stored, all[0].OnDisk}
}

func (s *site) move(action control.MoveRequest_Action, path string) {
	_, err := s.admin.Move(ctx, action, path)
	require.NoError(s.t, err)
}

func at(path string) client.Ref { return client.Ref{Path: path} }

var readWrite = client.OpenOptions{Options: storage.Options{Read: true, Write: true, Create: true}}

func put(c *client.Client, path string, offset int64, n int) error {
	f, err := c.Open(ctx, at(path), readWrite)
	if err != nil {
		return err
	}
	_, err = f.At(ctx).WriteAt(make([]byte, n), offset)
	return errors.Join(err, f.Close(ctx))
}

func TestAFileIsChargedOnce(t *testing.T) {
	s := start(t, "hierarchy.default.level1.tiers = ['tape', 'tape']")
	require.NoError(t, put(s.user, "/f", 1<<30, 1000))
	_, err := s.admin.Link(ctx, at("/f"), at("/g"))
	require.NoError(t, err)
	s.move(control.MoveRequest_MIGRATE, "/f")
	require.Equal(t, [3]int64{1, 1000, 1000}, s.usage("u1"), "two names, three copies and a hole")
	require.NoError(t, put(s.admin, "/g", 0, 500))
	require.Equal(t, [3]int64{1, 1500, 1500}, s.usage("u1"), "the owner pays for what others write")
	s.move(control.MoveRequest_PURGE, "/f")
	require.Equal(t, [3]int64{1, 1500, 0}, s.usage("u1"))
	s.move(control.MoveRequest_STAGE, "/f")
	require.NoError(t, s.user.Remove(ctx, at("/f")))
	require.Equal(t, [3]int64{1, 1500, 1500}, s.usage("u1"))
	require.Zero(t, s.usage("admin"))

	_, err = s.admin.SetAccess(ctx, at("/g"), client.Access{Owner: "admin"})
	require.NoError(t, err)
	require.Zero(t, s.usage("u1"))
	require.Equal(t, [3]int64{1, 1500, 1500}, s.usage("admin"))
	require.NoError(t, s.admin.Remove(ctx, at("/g")))
	require.Zero(t, s.usage("admin"))

	own, err := s.user.Usage(ctx, "")
	require.NoError(t, err)
	require.Len(t, own, 1)
	require.Positive(t, own[0].ByteDays, "the charge outlives the file")
}

// TestLimitsAgainstAModel keeps files open, so that most writes are not yet durable.
func TestLimitsAgainstAModel(t *testing.T) {
	const global, disk, size = 3000, 2000, 1500
	type cell struct {
		value          byte
		stored, onDisk bool
	}
	s, random := start(t, ""), rand.New(rand.NewPCG(8, 2))
	s.allocate(global, disk, false)
	var files [3]*client.File
	var model [3][size]cell
	for i := range files {
		var err error
		files[i], err = s.user.Open(ctx, at(fmt.Sprint("/f", i)), readWrite)
		require.NoError(t, err)
		defer files[i].Close(ctx)
		require.NoError(t, files[i].Truncate(ctx, size))
	}
	count := func() (stored, onDisk int64) {
		for i := range model {
			for _, c := range model[i] {
				if c.stored {
					stored++
				}
				if c.onDisk {
					onDisk++
				}
			}
		}
		return stored, onDisk
	}
	refusals := map[string]int{}
	for step := range 300 {
		i, lo := random.IntN(len(files)), random.IntN(size)
		switch f, before := files[i], model[i]; random.IntN(16) {
		case 0:
			require.NoError(t, errors.Join(f.Truncate(ctx, int64(lo)), f.Truncate(ctx, size)))
			clear(model[i][lo:])
		case 1:
			require.NoError(t, f.Purge(ctx))
			for j := range model[i] {
				model[i][j].onDisk = false
			}
		default:
			n := 1 + random.IntN(min(600, size-lo))
			for j := range n {
				model[i][lo+j] = cell{byte(step), true, true}
			}
			_, err := f.At(ctx).WriteAt(bytes.Repeat([]byte{byte(step)}, n), int64(lo))
			stored, onDisk := count()
			if stored <= global && onDisk <= disk {
				require.NoError(t, err, "step %d", step)
				continue
			}
			which := map[bool]string{true: "over the global allocation", false: "over the disk allocation"}[stored > global]
			require.ErrorIs(t, err, syscall.EDQUOT, "step %d", step)
			require.ErrorContains(t, err, which)
			model[i] = before
			refusals[which]++
		}
	}
	require.Len(t, refusals, 2)
	stored, onDisk := count()
	require.Equal(t, [3]int64{3, stored, onDisk}, s.usage("u1"))
	for i, f := range files { // which stages them, past the disk allocation
		got, err := io.ReadAll(io.NewSectionReader(f.At(ctx), 0, size))
		require.NoError(t, err)
		for j, c := range model[i] {
			require.Equal(t, c.value, got[j], "byte %d of file %d", j, i)
		}
	}
}

func TestConcurrentWritersFillAnAllocationExactly(t *testing.T) {
	s := start(t, "")
	s.allocate(20*1000, 0, false)
	var written atomic.Int64
	var writers sync.WaitGroup
	opened := make(chan struct{}) // a full account can make no new file
	for i := range 8 {
		f, err := s.user.Open(ctx, at(fmt.Sprint("/f", i)), readWrite)
		require.NoError(t, err)
		defer f.Close(ctx)
		writers.Go(func() {
			select {
			case <-opened:
			case <-t.Context().Done():
				return
			}
			for j := range int64(10) {
				if _, err := f.At(ctx).WriteAt(make([]byte, 1000), j*1000); err == nil {
					written.Add(1)
				} else if !errors.Is(err, syscall.EDQUOT) {
					t.Error(err)
				}
			}
		})
	}
	close(opened)
	writers.Wait()
	require.EqualValues(t, 20, written.Load())
	require.Equal(t, [3]int64{8, 20_000, 20_000}, s.usage("u1"))
}

func TestAtTheGlobalLimit(t *testing.T) {
	s := start(t, "")
	require.NoError(t, put(s.user, "/f", 0, 1000))
	s.allocate(1500, 0, false)
	require.ErrorIs(t, s.user.Copy(ctx, "/f", "/copy", storage.Options{}), syscall.EDQUOT)
	_, err := s.user.Stat(ctx, at("/copy"))
	require.ErrorIs(t, err, syscall.ENOENT)

	s.allocate(800, 0, false)
	require.ErrorContains(t, put(s.user, "/new", 0, 0), "can make no new file (remove files, or ask an administrator for collio hsm allocate u1 --global SIZE)")
	require.NoError(t, put(s.user, "/f", 0, 1000), "an overwrite adds nothing")
	require.NoError(t, s.user.Remove(ctx, at("/f")))
	require.NoError(t, put(s.user, "/new", 0, 800), "a removal counts at once")

	_, err = s.admin.Allocate(ctx, &control.AllocateRequest{User: "u1", DiskAllocation: new(int64(-1))})
	require.ErrorIs(t, err, syscall.EINVAL)
	_, err = s.user.Allocate(ctx, &control.AllocateRequest{User: "u1", GlobalAllocation: new(int64)})
	require.ErrorIs(t, err, syscall.EACCES, "one's own allocation")
}

func TestEveryRankHearsOfTheAllocation(t *testing.T) {
	s := start(t, "")
	s.allocate(3000, 0, false)
	t.Setenv(wire.EnvToken, s.token)
	errs := make([]error, 4)
	require.NoError(t, transport.Run(ctx, len(errs), func(ctx context.Context, c transport.Comm) error {
		f, err := mpiio.Open(ctx, c, s.Prefix+"f", mpiio.Create|mpiio.ReadWrite, nil)
		if err != nil {
			return err
		}
		first, got, offset := bytes.Repeat([]byte{byte(c.Rank() + 1)}, 500), make([]byte, 500), int64(c.Rank())*500
		if _, err := f.WriteAtAll(ctx, offset, mpiio.Slice(first)); err != nil {
			return err
		}
		_, errs[c.Rank()] = f.WriteAtAll(ctx, 2000+8*offset, mpiio.Slice(make([]byte, 4000)))
		if _, err = f.ReadAtAll(ctx, offset, mpiio.Slice(got)); err == nil && !bytes.Equal(first, got) {
			err = errors.New("the refused write damaged the file")
		}
		return errors.Join(err, f.Close(ctx))
	}))
	for _, err := range errs {
		require.ErrorIs(t, err, syscall.EDQUOT)
		require.ErrorContains(t, err, "over the global allocation: u1")
	}
}

func TestWhatIsOverASoftAllocationIsPurgedFirst(t *testing.T) {
	s := start(t, "[disk]\ncapacity = '4MiB'\nhigh_water = 80\nlow_water = 70")
	s.allocate(0, 100<<10, true)
	require.NoError(t, put(s.admin, "/old-and-large", 0, 2500<<10))
	require.NoError(t, put(s.user, "/new-and-small", 0, 900<<10))
	require.NoError(t, s.Hierarchy().Pass(ctx))
	require.Equal(t, [3]int64{1, 900 << 10, 0}, s.usage("u1"))
	require.Equal(t, [3]int64{1, 2500 << 10, 2500 << 10}, s.usage("admin"))
}

func TestFsckCountsAgainAndAStartMends(t *testing.T) {
	s := start(t, "")
	require.NoError(t, put(s.user, "/f", 0, 1000))
	s.allocate(1000, 0, false)
	s.Stop()
	db, err := meta.Open(filepath.Join(s.Dir, service.MetadataFile), meta.Options{NoSync: true})
	require.NoError(t, err)
	require.NoError(t, db.Update(func(tx *meta.Tx) error {
		value := bytes.Clone(tx.Get("accounts", meta.Key(2)))
		value[1]++ // the low bits of the bytes stored
		return tx.Put("accounts", meta.Key(2), value)
	}))
	require.NoError(t, db.Close())
	faults := s.Faults()
	require.Len(t, faults, 1)
	require.Contains(t, faults[0], "the account of u1 has 1 files and 1001 bytes, 1000 of them on disk, but should have 1, 1000 and 1000")

	s.user.Close()
	s.admin.Close()
	require.NoError(t, s.Boot())
	require.ErrorIs(t, put(s.ClientAs(s.token), "/f", 1000, 1), syscall.EDQUOT, "the allocation outlives a restart")
}

func TestPinsStayWithinAHardDiskAllocation(t *testing.T) {
	s := start(t, "")
	s.allocate(0, 1500, false)
	for _, path := range []string{"/a", "/b"} {
		require.NoError(t, put(s.user, path, 0, 1000))
		s.move(control.MoveRequest_PURGE, path)
	}
	s.move(control.MoveRequest_PIN, "/a")
	_, err := s.user.Move(ctx, control.MoveRequest_PIN, "/b")
	require.ErrorIs(t, err, syscall.EDQUOT)
	s.move(control.MoveRequest_PURGE, "/b") // which a pin would refuse
	s.allocate(0, 1500, true)
	s.move(control.MoveRequest_PIN, "/b")
}

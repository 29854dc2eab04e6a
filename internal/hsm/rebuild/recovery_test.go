package rebuild_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/hsm/client"
	"github.com/collio/collio/internal/hsm/config"
	"github.com/collio/collio/internal/hsm/control"
	"github.com/collio/collio/internal/hsm/disk"
	"github.com/collio/collio/internal/hsm/hsmtest"
	"github.com/collio/collio/internal/hsm/rebuild"
	"github.com/collio/collio/internal/hsm/service"
	"github.com/collio/collio/storage"
)

var ctx = context.Background()

// site is a simulated service, with a model of the bytes in its files.
type site struct {
	*hsmtest.Service
	t       *testing.T
	options service.Options // for a recovery
	admin   *client.Client
	random  *rand.ChaCha8
	files   map[string][]byte
}

func start(t *testing.T, movers int) *site {
	c, err := config.Parse("test", []byte("archive.interval = '0s'\nlibrary.cartridge_size = '1MiB'"))
	require.NoError(t, err)
	return startWith(t, movers, c)
}

func startWith(t *testing.T, movers int, c *config.Config) *site {
	power := new(disk.Power)
	s := &site{t: t, random: rand.NewChaCha8([32]byte{}), files: map[string][]byte{}}
	s.options = service.Options{Config: c, Backups: disk.NewSim(power)}
	s.Service = hsmtest.New(t, hsmtest.Options{Movers: movers, Power: power, Config: c, Server: func(o *service.Options) { o.Backups = s.options.Backups }})
	s.options.Dir, s.options.Cartridges = s.Dir, s.Cartridges
	s.boot()
	return s
}

func (s *site) boot() {
	if s.admin != nil {
		s.admin.Close()
	}
	require.NoError(s.t, s.Boot())
	s.admin = s.Client()
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(time.Millisecond) {
		_, err := s.admin.Who(ctx)
		if !errors.Is(err, control.ErrUnreachable) || time.Now().After(deadline) {
			require.NoError(s.t, err)
			return
		}
	}
}

func (s *site) metadata() string { return filepath.Join(s.Dir, service.MetadataFile) }

func at(path string) client.Ref { return client.Ref{Path: path} }

// write returns what the file holds if the write is done.
func (s *site) write(c *client.Client, path, class string, offset, n int) ([]byte, error) {
	data := slices.Clone(s.files[path])
	data = append(data, make([]byte, max(0, offset+n-len(data)))...)
	_, _ = s.random.Read(data[offset : offset+n])
	f, err := c.Open(ctx, at(path), client.OpenOptions{Options: storage.Options{Write: true, Create: true, Class: class, StripeSize: 16 << 10}})
	if err != nil {
		return data, err
	}
	_, err = f.At(ctx).WriteAt(data[offset:offset+n], int64(offset))
	if err = errors.Join(err, f.Close(ctx)); err == nil {
		s.files[path] = data
	}
	return data, err
}

func (s *site) must(_ any, err error) {
	s.t.Helper()
	require.NoError(s.t, err)
}

func (s *site) read(c *client.Client, path string) []byte {
	f, err := c.Open(ctx, at(path), client.OpenOptions{Options: storage.Options{Read: true}})
	require.NoError(s.t, err)
	defer f.Close(ctx)
	data := make([]byte, max(len(s.files[path]), 4<<10)+1)
	n, err := f.At(ctx).ReadAt(data, 0)
	require.ErrorIs(s.t, err, io.EOF)
	return data[:n]
}

// walk describes every file below a directory.
func (s *site) walk(dir string, into map[string]string) map[string]string {
	for n, err := range s.admin.List(ctx, at(dir+"/")) {
		require.NoError(s.t, err)
		if path := dir + "/" + n.Name; n.Mode.IsDir() {
			s.walk(path, into)
		} else {
			into[path] = fmt.Sprint(n.Owner, " ", n.Placement.Class, " ", n.Size, n.Links, n.Modified.UnixNano())
		}
	}
	return into
}

func (s *site) mustHoldEveryByte() {
	s.t.Helper()
	for path, want := range s.files {
		require.True(s.t, bytes.Equal(want, s.read(s.admin, path)), path)
	}
	s.MustBeSound()
}

// populate leaves files of two owners, with holes and links, in all states.
func (s *site) populate() (token string) {
	token, err := s.admin.AddUser(ctx, "u1", false)
	require.NoError(s.t, err)
	user := s.ClientAs(token)
	defer user.Close()
	s.must(user.Mkdir(ctx, at("/run"), 0))
	s.must(user.Mkdir(ctx, at("/run/step 1"), 0))
	s.must(s.write(user, "/run/step 1/spans cartridges", "large", 0, 1500<<10))
	s.must(s.write(user, "/run/sparse", "", 100<<10, 5000))
	s.must(s.write(user, "/run/empty", "small", 0, 0))
	s.must(s.write(s.admin, "/résumé", "small", 0, 300))
	s.must(s.write(s.admin, "/replaced", "", 0, 700))
	s.must(s.admin.Move(ctx, control.MoveRequest_PURGE, "/"))
	s.must(s.admin.Backup(ctx))

	// All this is only in the log, and frees space that the backup points to.
	s.must(s.write(user, "/run/step 1/spans cartridges", "", 200<<10, 70<<10))
	s.must(s.write(user, "/run/sparse", "", 0, 10))
	require.NoError(s.t, s.admin.Rename(ctx, at("/résumé"), at("/renamed")))
	require.NoError(s.t, s.admin.Remove(ctx, at("/replaced")))
	s.files["/renamed"], s.files["/replaced"] = s.files["/résumé"], nil
	delete(s.files, "/résumé")
	s.must(s.write(s.admin, "/replaced", "", 0, 900))
	s.must(user.Link(ctx, at("/run/sparse"), at("/run/link")))
	s.files["/run/link"] = s.files["/run/sparse"]
	require.NoError(s.t, s.Settle(ctx))
	return token
}

func (s *site) restore(o service.Recovery) (service.Restored, error) {
	o.Options = s.options
	return service.Restore(ctx, o)
}

func TestRestoreFromBackupAndLog(t *testing.T) {
	t.Parallel()
	s := start(t, 2)
	token := s.populate()
	s.must(s.admin.Allocate(ctx, &control.AllocateRequest{User: "u1", GlobalAllocation: new(int64(1 << 30))}))
	before := s.walk("", map[string]string{})
	require.NoError(t, os.Remove(s.metadata()))
	_, err := s.restore(service.Recovery{})
	require.ErrorContains(t, err, "stop the server first")
	s.Crash()

	require.ErrorContains(t, s.Boot(), "collio hsm restore --dir")
	require.NoFileExists(t, s.metadata())
	r, err := s.restore(service.Recovery{})
	require.NoError(t, err)
	require.Positive(t, r.Replayed)
	_, err = s.restore(service.Recovery{})
	require.ErrorContains(t, err, "is there already")
	s.MustBeSound()

	s.boot()
	require.NoError(t, s.Settle(ctx))
	require.Equal(t, before, s.walk("", map[string]string{}))
	s.mustHoldEveryByte()
	accounts, err := s.ClientAs(token).Usage(ctx, "")
	require.NoError(t, err)
	require.EqualValues(t, 1<<30, accounts[0].GlobalAllocation)
}

func TestRestoreAfterAPowerCutAtEachStep(t *testing.T) {
	t.Parallel()
	s := start(t, 1)
	for step, cut := 1, true; cut; step += hsmtest.Scale(4, 1, 1) {
		s.must(s.write(s.admin, "/f", "", 0, 3000))
		s.must(s.admin.Backup(ctx))
		s.Power.KeepSome(uint64(step))
		s.Power.CutAt(step)
		attempted, err := s.write(s.admin, "/f", "", 0, 3000) // which frees what the backup points to
		if err == nil && s.Settle(ctx) == nil {
			_, _ = s.admin.Backup(ctx)
		}
		if cut = s.Power.IsCut(); !cut {
			require.Greater(t, step, 12)
		}
		s.Crash()
		require.NoError(t, os.Remove(s.metadata()))
		s.must(s.restore(service.Recovery{}))
		s.boot()
		if err != nil && bytes.Equal(attempted, s.read(s.admin, "/f")) {
			s.files["/f"] = attempted
		}
		s.mustHoldEveryByte()
	}
}

func TestOldMetadataIsRefused(t *testing.T) {
	t.Parallel()
	s := start(t, 1)
	s.must(s.write(s.admin, "/old", "", 0, 100))
	s.Stop()
	old, err := os.ReadFile(s.metadata())
	require.NoError(t, err)
	s.boot()
	s.must(s.write(s.admin, "/new", "", 0, 100))
	s.Stop()

	require.NoError(t, os.WriteFile(s.metadata(), old, 0o600))
	require.ErrorContains(t, s.Boot(), "old copy")
	r, err := s.restore(service.Recovery{Force: true})
	require.NoError(t, err)
	require.FileExists(t, r.SetAside[0])
	s.boot()
	s.mustHoldEveryByte()
	newID, err := s.admin.Stat(ctx, at("/new"))
	require.NoError(t, err)
	s.Stop()

	// With no log to betray it, the device does.
	s.options.Backups = disk.NewSim(nil)
	require.NoError(t, os.WriteFile(s.metadata(), old, 0o600))
	require.ErrorContains(t, s.Boot(), "newer than the metadata")
	require.ErrorContains(t, s.Boot(), "newer than the metadata", "and a second try too")
	s.must(service.KeepOld(service.Recovery{Options: s.options, AcceptLoss: true}))
	s.boot()
	delete(s.files, "/new")
	s.must(s.write(s.admin, "/newer", "", 0, 100))
	n, err := s.admin.Stat(ctx, at("/newer"))
	require.NoError(t, err)
	require.Greater(t, n.ID, newID.ID)
	s.mustHoldEveryByte()
}

func TestAGapInTheLogNeedsConsent(t *testing.T) {
	t.Parallel()
	s := start(t, 1)
	s.must(s.write(s.admin, "/old", "", 0, 100))
	made, err := s.admin.Backup(ctx)
	require.NoError(t, err)
	s.must(s.write(s.admin, "/new", "", 0, 100))
	s.Stop()
	require.NoError(t, errors.Join(os.Remove(s.metadata()), s.options.Backups.Remove(fmt.Sprintf("log-%020d", made.Transaction+1))))

	_, err = s.restore(service.Recovery{})
	require.ErrorContains(t, err, "--accept-loss")
	left, err := filepath.Glob(s.metadata() + "*")
	require.NoError(t, err)
	require.Empty(t, left)
	s.must(s.restore(service.Recovery{AcceptLoss: true}))
	s.boot()
	delete(s.files, "/new")
	require.Len(t, s.walk("", map[string]string{}), 1)
	s.mustHoldEveryByte()
}

// loseAllButTheCartridges leaves them without the library's own files.
func (s *site) loseAllButTheCartridges() (cartridges []string) {
	s.Crash()
	require.NoError(s.t, os.RemoveAll(s.Dir))
	for i := range s.Disks {
		s.Disks[i] = disk.NewSim(s.Power)
	}
	s.options.Backups = disk.NewSim(s.Power)
	entries, err := s.Cartridges.ReadDir(".")
	require.NoError(s.t, err)
	for _, e := range entries {
		if strings.HasSuffix(e.Name, ".tape") {
			cartridges = append(cartridges, e.Name)
		} else {
			require.NoError(s.t, s.Cartridges.Remove(e.Name))
		}
	}
	return cartridges
}

func TestRebuildFromTheCartridgesAlone(t *testing.T) {
	t.Parallel()
	s := start(t, 2)
	s.populate()
	s.must(s.admin.Move(ctx, control.MoveRequest_MIGRATE, "/"))
	before := s.walk("", map[string]string{})
	s.must(s.write(s.admin, "/only on disk", "", 0, 10))
	delete(s.files, "/only on disk")
	s.loseAllButTheCartridges()

	require.ErrorContains(t, s.Boot(), "collio hsm rebuild --dir")
	r, err := service.Rebuild(ctx, service.Recovery{Options: s.options}, 2)
	require.NoError(t, err)
	require.Equal(t, []string{"u1"}, r.Users)
	require.Empty(t, slices.Concat(r.Stale, r.Incomplete))
	require.Len(t, r.Strays, 1)
	require.True(t, strings.HasPrefix(r.Strays[0], rebuild.Strays+"/replaced~"), r.Strays[0])
	s.MustBeSound()

	s.boot()
	after := s.walk("", map[string]string{})
	require.Len(t, s.read(s.admin, r.Strays[0]), 700)
	delete(after, r.Strays[0])
	require.Equal(t, before, after)
	s.must(s.admin.Archive().Repack(ctx, &control.RepackRequest{All: true})) // which must know what is live
	s.mustHoldEveryByte()

	token, err := s.admin.NewToken(ctx, "u1")
	require.NoError(t, err)
	user := s.ClientAs(token)
	accounts, err := user.Usage(ctx, "")
	require.NoError(t, err)
	require.Equal(t, [2]int64{3, 1500<<10 + 5010}, [2]int64{accounts[0].Files, accounts[0].Stored})
	s.must(s.write(user, "/run/step 1/next", "", 0, 100))
	s.must(s.write(user, "/run/step 1/spans cartridges", "", 5, 100))
	s.must(user.Move(ctx, control.MoveRequest_PURGE, "/run"))
	s.mustHoldEveryByte()
}

func TestRebuildNamesWhatALostCartridgeTook(t *testing.T) {
	t.Parallel()
	s := start(t, 1)
	s.must(s.write(s.admin, "/long", "", 0, 1500<<10))
	s.must(s.write(s.admin, "/short", "", 0, 100))
	s.must(s.admin.Move(ctx, control.MoveRequest_MIGRATE, "/long", "/short"))
	require.NoError(t, s.Cartridges.Remove(s.loseAllButTheCartridges()[0]))
	r, err := service.Rebuild(ctx, service.Recovery{Options: s.options}, 1)
	require.NoError(t, err)
	require.Equal(t, []string{"/long"}, r.Incomplete)

	s.boot()
	_, err = s.admin.Move(ctx, control.MoveRequest_STAGE, "/long")
	require.Error(t, err, "lost bytes must not read as zeros")
	require.NoError(t, errors.Join(s.admin.Remove(ctx, at("/long")), s.Settle(ctx)))
	delete(s.files, "/long")
	s.mustHoldEveryByte()
}

package hierarchy_test

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/hsm/client"
	"github.com/collio/collio/internal/hsm/config"
	"github.com/collio/collio/internal/hsm/control"
	"github.com/collio/collio/internal/hsm/disk"
	"github.com/collio/collio/internal/hsm/hsmtest"
	"github.com/collio/collio/storage"
	_ "github.com/collio/collio/storage/posix"
)

const (
	kib = 1 << 10
	mib = 1 << 20

	migrate = control.MoveRequest_MIGRATE
	purge   = control.MoveRequest_PURGE
	stage   = control.MoveRequest_STAGE
	pin     = control.MoveRequest_PIN
	unpin   = control.MoveRequest_UNPIN

	twoCopies = "[hierarchy.default.level1]\ntiers = ['tape', 'tape']\n"
)

// site is a service on simulated disks, where nothing moves unless a test asks or a disk fills.
type site struct {
	*hsmtest.Service
	t      *testing.T
	c      *client.Client
	config *config.Config
}

func parse(t *testing.T, text string) *config.Config {
	t.Helper()
	if !strings.Contains(text, "[archive]") {
		text += "\n[archive]\ninterval = '0s'\n"
	}
	c, err := config.Parse("test.toml", []byte(text))
	require.NoError(t, err)
	return c
}

func start(t *testing.T, text string) *site {
	t.Helper()
	return startWith(t, text, hsmtest.Options{Simulated: true})
}

func startWith(t *testing.T, text string, o hsmtest.Options) *site {
	t.Helper()
	o.Config = parse(t, text)
	s := &site{Service: hsmtest.Start(t, o), t: t, config: o.Config}
	s.c = s.Client()
	return s
}

// restart stops the service, and starts it with another configuration unless text is empty.
func (s *site) restart(text string) {
	s.t.Helper()
	s.Stop()
	if text != "" {
		*s.config = *parse(s.t, text)
	}
	s.boot()
}

// boot also waits until the client's connection to the last server has gone.
func (s *site) boot() {
	s.t.Helper()
	require.NoError(s.t, s.Boot())
	s.c = s.Client()
	require.Eventually(s.t, func() bool {
		_, err := s.c.Stat(s.t.Context(), client.Ref{Path: "/"})
		return err == nil
	}, time.Minute, time.Millisecond)
}

func noise(seed, n int) []byte {
	b := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{byte(seed), byte(seed >> 8), byte(seed >> 16)}).Read(b)
	return b
}

func (s *site) tryWrite(path string, offset int, data []byte, o storage.Options) error {
	o.Write, o.Create = true, true
	f, err := s.c.Open(s.t.Context(), client.Ref{Path: path}, client.OpenOptions{Options: o})
	if err != nil {
		return err
	}
	_, err = f.At(s.t.Context()).WriteAt(data, int64(offset))
	return errors.Join(err, f.Close(s.t.Context()))
}

func (s *site) write(path string, offset int, data []byte) {
	s.t.Helper()
	require.NoError(s.t, s.tryWrite(path, offset, data, storage.Options{}))
}

func (s *site) open(path string) *client.File {
	s.t.Helper()
	f, err := s.c.Open(s.t.Context(), client.Ref{Path: path}, client.OpenOptions{Options: storage.Options{Read: true, Write: true}})
	require.NoError(s.t, err)
	return f
}

func (s *site) read(path string) ([]byte, error) {
	ctx := s.t.Context()
	f, err := s.c.Open(ctx, client.Ref{Path: path}, client.OpenOptions{Options: storage.Options{Read: true}})
	if err != nil {
		return nil, err
	}
	defer f.Close(ctx)
	size, err := f.Size(ctx)
	if err != nil {
		return nil, err
	}
	b := bytes.Repeat([]byte{0xee}, int(size))
	_, err = io.ReadFull(io.NewSectionReader(f.At(ctx), 0, size), b)
	return b, err
}

func (s *site) holds(path string, want []byte) {
	s.t.Helper()
	got, err := s.read(path)
	require.NoError(s.t, err, path)
	require.Equal(s.t, len(want), len(got), "the size of %s", path)
	require.True(s.t, bytes.Equal(want, got), "%s differs", path)
}

func (s *site) tryMove(action control.MoveRequest_Action, paths ...string) error {
	_, err := s.c.Move(s.t.Context(), action, paths...)
	return err
}

func (s *site) move(action control.MoveRequest_Action, paths ...string) *control.MoveReply {
	s.t.Helper()
	reply, err := s.c.Move(s.t.Context(), action, paths...)
	require.NoError(s.t, err)
	return reply
}

func (s *site) remove(paths ...string) {
	s.t.Helper()
	for _, path := range paths {
		require.NoError(s.t, s.c.Remove(s.t.Context(), client.Ref{Path: path}))
	}
	require.NoError(s.t, s.Settle(s.t.Context()))
}

// where spells a file's placement, as "disk archived pinned".
func (s *site) where(path string) string {
	s.t.Helper()
	n, err := s.c.Stat(s.t.Context(), client.Ref{Path: path})
	require.NoError(s.t, err)
	var words []string
	for i, yes := range []bool{n.Placement.OnDisk, n.Placement.Archived, n.Placement.Pinned} {
		if yes {
			words = append(words, []string{"disk", "archived", "pinned"}[i])
		}
	}
	return strings.Join(words, " ")
}

func (s *site) status() *control.ArchiveStatus {
	s.t.Helper()
	status, err := s.c.Archive().Status(s.t.Context(), &control.ArchiveStatusRequest{})
	require.NoError(s.t, err)
	return status
}

func (s *site) cartridges() (names []string) {
	for _, c := range s.status().Cartridges {
		names = append(names, c.Name)
	}
	return names
}

func (s *site) pass() {
	s.t.Helper()
	require.NoError(s.t, s.Hierarchy().Pass(s.t.Context()))
}

func (s *site) repack(r *control.RepackRequest) *control.UpkeepReply {
	s.t.Helper()
	reply, err := s.c.Archive().Repack(s.t.Context(), r)
	require.NoError(s.t, err)
	return reply
}

func (s *site) scrub() *control.UpkeepReply {
	s.t.Helper()
	reply, err := s.c.Archive().Scrub(s.t.Context(), &control.ScrubRequest{})
	require.NoError(s.t, err)
	return reply
}

func (s *site) operate(action control.OperateRequest_Action, cartridge string) {
	s.t.Helper()
	_, err := s.c.Archive().Operate(s.t.Context(), &control.OperateRequest{Action: action, Device: &control.OperateRequest_Cartridge{Cartridge: cartridge}})
	require.NoError(s.t, err)
}

func (s *site) destroy(cartridge string) {
	s.t.Helper()
	require.NoError(s.t, errors.Join(s.Cartridges.Remove(cartridge+".tape"), s.Cartridges.SyncDir(".")))
}

// rot overwrites some bytes of a file behind the service's back.
func rot(t *testing.T, dir disk.FS, name string, at int64) {
	t.Helper()
	f, err := dir.OpenFile(name, os.O_RDWR)
	require.NoError(t, err)
	_, err = f.WriteAt([]byte("not what was here"), at)
	require.NoError(t, errors.Join(err, f.Sync(), f.Close()))
}

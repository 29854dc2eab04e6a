// Package hsmtest runs a storage service inside a test, on loopback, with real or
// simulated disks.
package hsmtest

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/collio/collio/internal/base/wire"
	"github.com/collio/collio/internal/hsm/client"
	"github.com/collio/collio/internal/hsm/config"
	"github.com/collio/collio/internal/hsm/disk"
	"github.com/collio/collio/internal/hsm/mover"
	"github.com/collio/collio/internal/hsm/service"
)

// patience is how long a test waits for something that should take no time.
const patience = time.Minute

// Scale picks the size of a test. The race detector runs with -short, and needs each kind
// of step rather than many of them. COLLIO_TEST_THOROUGH=1 asks for the largest.
func Scale[T any](short, plain, thorough T) T {
	switch {
	case testing.Short():
		return short
	case os.Getenv("COLLIO_TEST_THOROUGH") != "":
		return thorough
	}
	return plain
}

// Options say what service a test wants. The zero value has one mover and real disks.
type Options struct {
	// Movers counts the server's own, which is number 0.
	Movers int
	// Simulated keeps the movers' disks in memory, on one supply with the metadata.
	Simulated bool
	// Power is that supply, and implies Simulated.
	Power  *disk.Power
	Config *config.Config
	// Server and Mover may change the options before each start.
	Server func(*service.Options)
	Mover  func(i int, o *service.MoverOptions)
	// DiskOnly gives no class an archive, so that a disk that is full stays full.
	DiskOnly bool
	// Damaged leaves out the fsck at the end of the test.
	Damaged bool
}

// Service is a running service. Its methods are for the test's own goroutine.
type Service struct {
	*service.Server        // nil while it is stopped
	Dir             string // the server's
	Address         string
	Prefix          string // "hsm://ADDRESS/"
	Token           string // the administrator's
	Power           *disk.Power
	Disks           []disk.FS // by mover; each is a *disk.Sim if the service is simulated
	Cartridges      disk.FS   // the tape library's directory; likewise

	t       testing.TB
	options Options
	members []*service.Member // by mover; nil for number 0, and while stopped
	joins   []chan struct{}
}

// Start starts a service. When the test ends, it is stopped and must pass fsck.
func Start(t testing.TB, o Options) *Service {
	t.Helper()
	s := New(t, o)
	s.must(s.Boot())
	return s
}

// New is [Start] for a service that waits for [Service.Boot].
func New(t testing.TB, o Options) *Service {
	t.Helper()
	root, n := t.TempDir(), max(o.Movers, 1)
	s := &Service{
		Dir: filepath.Join(root, "server"), Power: o.Power,
		t: t, options: o, members: make([]*service.Member, n), joins: make([]chan struct{}, n),
	}
	if o.Simulated && s.Power == nil {
		s.Power = new(disk.Power)
	}
	for i := range n {
		if s.Power != nil {
			s.Disks = append(s.Disks, disk.NewSim(s.Power))
			continue
		}
		dir := filepath.Join(root, fmt.Sprint("mover", i))
		if i == 0 {
			dir = filepath.Join(s.Dir, service.DeviceDir)
		}
		d, err := disk.MakeOS(dir)
		s.must(err)
		s.Disks = append(s.Disks, d)
	}
	if s.Cartridges = disk.OS(filepath.Join(s.Dir, service.LibraryDir)); s.Power != nil {
		s.Cartridges = disk.NewSim(s.Power)
	}
	if o.DiskOnly {
		c := *cmp.Or(o.Config, config.Default())
		c.Archive.Hierarchies = []config.Hierarchy{{Name: config.DefaultHierarchy}}
		s.options.Config = &c
	}
	t.Cleanup(func() {
		if s.Stop(); !o.Damaged && !t.Failed() {
			s.MustBeSound()
		}
	})
	return s
}

func (s *Service) must(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}

// Boot starts whatever is stopped, and waits for every mover to join. The server
// keeps its address, unless another process has taken that meanwhile.
func (s *Service) Boot() error {
	if s.Server == nil {
		if err := s.startServer(); err != nil {
			return err
		}
	}
	// One by one, so that mover i is device i+1.
	for i := 1; i < len(s.members); i++ {
		if s.members[i] == nil {
			if err := s.startMover(i); err != nil {
				return err
			}
		}
	}
	return nil
}

func (s *Service) startServer() (err error) {
	o := service.Options{Dir: s.Dir, Listen: s.Address, Config: s.options.Config, StatusTime: patience}
	if s.Address == "" {
		o.Listen = "127.0.0.1:0"
	}
	if s.Power != nil {
		o.Disk, o.Metadata.NoSync, o.Metadata.BeforeCommit = s.Disks[0], true, s.Power.Step
		o.Cartridges, o.Backups = s.Cartridges, disk.NewSim(nil) // a test of the log brings its own
	}
	if s.options.Server != nil {
		s.options.Server(&o)
	}
	for _, joins := range s.joins {
		select {
		case <-joins:
		default:
		}
	}
	s.Server, err = service.Start(context.Background(), o)
	if err != nil && strings.Contains(err.Error(), "address already in use") {
		for i := range s.members {
			s.StopMover(i)
		}
		o.Listen = "127.0.0.1:0"
		s.Server, err = service.Start(context.Background(), o)
	}
	if err != nil {
		return err
	}
	restarted := s.Address == s.Addr().String()
	s.Address = s.Addr().String()
	s.Prefix = "hsm://" + s.Address + "/"
	token, err := wire.ReadToken(filepath.Join(s.Dir, service.TokenFile))
	if s.Token = string(token); restarted && err == nil {
		s.reconnect()
	}
	for i, m := range s.members {
		if m != nil && err == nil {
			err = s.awaitJoin(i)
		}
	}
	return err
}

// reconnect spends a call on the connection that this process's clients share. A restart
// here can be over before that connection has seen the old server go, and one call then fails.
func (s *Service) reconnect() {
	c, err := client.Dial(s.Address, client.Options{Credential: s.Token})
	if err == nil {
		defer c.Close()
		_, _ = c.Who(context.Background())
	}
}

func (s *Service) startMover(i int) (err error) {
	joins := make(chan struct{}, 1)
	o := service.MoverOptions{Disk: s.Disks[i], Server: s.Address, Token: s.Token, Joined: func(mover.Label, string) {
		select {
		case joins <- struct{}{}:
		default:
		}
	}}
	if s.options.Mover != nil {
		s.options.Mover(i, &o)
	}
	if s.members[i], err = service.StartMover(o); err != nil {
		return err
	}
	s.joins[i] = joins
	return s.awaitJoin(i)
}

func (s *Service) awaitJoin(i int) error {
	select {
	case <-s.joins[i]:
		return nil
	case <-s.members[i].Done():
		m := s.members[i]
		s.members[i] = nil
		return m.Stop(context.Background())
	case <-time.After(patience):
		return errors.New("a mover did not join")
	}
}

// Setenv gives the administrator's token to clients that read the environment.
func (s *Service) Setenv() { s.t.Setenv(wire.EnvToken, s.Token) }

// Client returns a client with the administrator's token.
func (s *Service) Client() *client.Client { return s.ClientAs(s.Token) }

// ClientAs returns a client with a token or a capability, which is closed when the test ends.
func (s *Service) ClientAs(credential string) *client.Client {
	s.t.Helper()
	c, err := client.Dial(s.Address, client.Options{Credential: credential})
	s.must(err)
	s.t.Cleanup(func() { c.Close() })
	return c
}

// StopMover drains a mover, from number 1 on, until the next Boot.
func (s *Service) StopMover(i int) {
	s.t.Helper()
	if m := s.members[i]; m != nil {
		s.members[i] = nil
		ctx, cancel := context.WithTimeout(context.Background(), patience)
		defer cancel()
		s.must(m.Stop(ctx))
	}
}

// KillMover is StopMover without warning or syncing.
func (s *Service) KillMover(i int) {
	if m := s.members[i]; m != nil {
		s.members[i] = nil
		m.Kill()
	}
}

// StopServer drains the server and its own mover. The others wait for it.
func (s *Service) StopServer() error {
	server := s.Server
	if server == nil {
		return nil
	}
	s.Server = nil
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	return server.Stop(ctx)
}

// KillServer is StopServer without warning or syncing.
func (s *Service) KillServer() {
	if s.Server != nil {
		s.Kill()
		s.Server = nil
	}
}

// Stop stops everything in good order.
func (s *Service) Stop() {
	s.t.Helper()
	if err := s.StopServer(); err != nil {
		s.t.Log("stopping the server:", err) // a test may leave a file open whose writes it has lost
	}
	for i := range s.members {
		s.StopMover(i)
	}
}

// Crash kills everything. Simulated disks also lose power, which then comes back.
func (s *Service) Crash() {
	if s.Power != nil {
		s.Power.Cut()
		defer s.Power.Restore()
	}
	s.KillServer()
	for i := range s.members {
		s.KillMover(i)
	}
}

// MustBeSound fails the test unless fsck finds nothing, whether or not the server runs.
func (s *Service) MustBeSound() {
	s.t.Helper()
	if faults := s.Faults(); len(faults) > 0 {
		s.t.Fatalf("fsck:\n%s", strings.Join(faults, "\n"))
	}
}

// Faults returns what fsck finds.
func (s *Service) Faults() []string {
	s.t.Helper()
	if s.Server != nil {
		report, err := s.Check(context.Background())
		s.must(err)
		return report.Faults
	}
	report, err := service.CheckDir(context.Background(), s.Dir, append([]disk.FS{s.Cartridges}, s.Disks...)...)
	s.must(err)
	return report.Faults
}

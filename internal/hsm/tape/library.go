package tape

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"

	"github.com/collio/collio/internal/hsm/disk"
	"github.com/collio/collio/internal/hsm/errno"
)

const (
	stateName    = "library.json"
	stateVersion = 1
	maxState     = 256 << 20
)

// Config describes a library.
type Config struct {
	Repository Repository
	// State is a directory for what labels cannot say: which cartridges are in the
	// vault, and which devices are out of service. No data depends on it.
	State disk.FS
	// Origins are the services whose cartridges these are. New labels get the
	// first. A cartridge of any other origin is read, but never written or erased.
	Origins []string
	// Capacity is the size of a new cartridge.
	Capacity int64
	// Slots is the most cartridges outside the vault. Zero sets no limit.
	Slots int
	// ReadOnly keeps the damage that reads meet from being written down.
	ReadOnly bool
}

// Library is the volume library. It is safe for concurrent use, and has no
// goroutines of its own.
type Library struct {
	config Config

	mu         sync.Mutex
	cartridges map[string]*cartridge
	next       int // the number of the next cartridge
	drives     []*drive
	queue      []*request
	writers    map[string]chan struct{} // one at a time for each family
	releases   int64
	counters   Counters
}

type cartridge struct {
	label
	// Sealed means that nothing more is appended.
	Sealed       bool   `json:"sealed,omitempty"`
	Vault        bool   `json:"vault,omitempty"`
	OutOfService bool   `json:"out_of_service,omitempty"`
	Fault        string `json:"fault,omitempty"` // the last damage met
	Used         int64  `json:"used"`

	held    map[int64]int64 // position → footprint
	live    int64
	writing bool // chosen by a Store that has not ended
	mounts  int64
}

type state struct {
	Version    int          `json:"version"`
	Next       int          `json:"next"`
	DrivesOut  []int        `json:"drives_out_of_service,omitempty"`
	Cartridges []*cartridge `json:"cartridges"`
}

// Open takes charge of a repository. It mounts only the cartridges that are new to it.
func Open(ctx context.Context, c Config) (*Library, error) {
	l := &Library{config: c, cartridges: map[string]*cartridge{}, next: 1, writers: map[string]chan struct{}{}}
	for _, d := range c.Repository.Drives() {
		l.drives = append(l.drives, &drive{Drive: d})
	}
	if len(l.drives) == 0 || len(c.Origins) == 0 || c.Capacity < MinCapacity {
		return nil, fmt.Errorf("%w: a tape library needs a drive, an origin, and cartridges of at least %d bytes", fs.ErrInvalid, MinCapacity)
	}
	if err := l.load(); err != nil {
		return nil, err
	}
	sizes, err := c.Repository.Inventory()
	if err != nil {
		return nil, err
	}
	for name, c := range l.cartridges {
		if _, ok := sizes[name]; !ok && !c.Vault {
			delete(l.cartridges, name) // Hold brings it back, as missing, if it is wanted
		}
	}
	for name, size := range sizes {
		if l.cartridges[name] == nil {
			c, err := l.identify(ctx, name)
			if err != nil {
				return nil, fmt.Errorf("cartridge %s: %w", name, err)
			}
			l.enter(c)
		}
		l.cartridges[name].Used = size
	}
	return l, nil
}

func (l *Library) load() error {
	data, err := disk.ReadFile(l.config.State, stateName, maxState)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	var s state
	if err := json.Unmarshal(data, &s); s.Version > stateVersion {
		return fmt.Errorf("%s in %s has format %d, and was %w", stateName, l.config.State, s.Version, errNewer)
	} else if err != nil || slices.Contains(s.Cartridges, nil) {
		return fmt.Errorf("%s in %s is %w: remove it, and it is rebuilt from the cartridges' labels", stateName, l.config.State, ErrDamaged)
	}
	l.next = max(s.Next, 1)
	for _, c := range s.Cartridges {
		l.enter(c)
	}
	for _, i := range s.DrivesOut {
		if 0 <= i && i < len(l.drives) {
			l.drives[i].out = true
		}
	}
	return nil
}

func (l *Library) save() error {
	if l.config.ReadOnly {
		return nil
	}
	s := state{Version: stateVersion, Next: l.next, Cartridges: l.sorted()}
	for i, d := range l.drives {
		if d.out {
			s.DrivesOut = append(s.DrivesOut, i)
		}
	}
	data, err := json.Marshal(s)
	if err != nil {
		return err
	}
	return disk.WriteFile(l.config.State, stateName, data)
}

func (l *Library) sorted() []*cartridge {
	return slices.SortedFunc(maps.Values(l.cartridges), func(a, b *cartridge) int { return strings.Compare(a.Name, b.Name) })
}

// identify reads a label, before the library is in use.
func (l *Library) identify(ctx context.Context, name string) (*cartridge, error) {
	d := l.drives[max(0, slices.IndexFunc(l.drives, func(d *drive) bool { return !d.out }))]
	if err := d.Load(ctx, name); err != nil {
		return nil, err
	}
	defer d.Unload()
	b := make([]byte, labelSize)
	if err := d.Read(ctx, b, 0); err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	found, err := decodeLabel(b)
	if errors.Is(err, errNewer) {
		return nil, err
	}
	c := &cartridge{label: found}
	if err != nil { // its frames may still be good
		c.Sealed, c.Fault = true, err.Error()
	} else if found.Name != name {
		c.Sealed, c.Fault = true, fmt.Sprintf("its label says %q", found.Name)
	}
	c.Name = name
	return c, nil
}

func (l *Library) enter(c *cartridge) {
	c.held = map[int64]int64{}
	l.cartridges[c.Name] = c
	if n, err := strconv.Atoi(strings.TrimPrefix(c.Name, "C")); err == nil && n < 1<<30 {
		l.next = max(l.next, n+1)
	}
}

func (l *Library) foreign(c *cartridge) bool { return !slices.Contains(l.config.Origins, c.Origin) }

func (l *Library) occupied() (n int) {
	for _, c := range l.cartridges {
		if !c.Vault {
			n++
		}
	}
	return n
}

// blank labels a new cartridge. With spare it may use a slot beyond the limit.
func (l *Library) blank(family string, spare bool) (*cartridge, error) {
	if l.config.Slots > 0 && l.occupied() >= l.config.Slots && !spare {
		return nil, ErrFull
	}
	var serial [8]byte
	rand.Read(serial[:])
	c := &cartridge{Used: labelSize, label: label{
		Name:     fmt.Sprintf("C%06d", l.next),
		Serial:   binary.LittleEndian.Uint64(serial[:]) | 1, // zero stands for unknown
		Origin:   l.config.Origins[0],
		Family:   family,
		Capacity: l.config.Capacity,
	}}
	b, err := c.encode()
	if err != nil {
		return nil, err
	}
	if err := l.config.Repository.Label(c.Name, b); err != nil {
		return nil, fmt.Errorf("labelling cartridge %s: %w", c.Name, err)
	}
	l.enter(c)
	return c, l.save()
}

func (c *cartridge) hold(s Span) {
	c.live += s.footprint() - c.held[s.Position]
	c.held[s.Position] = s.footprint()
}

// Hold counts a stream as live. Holding it again changes nothing.
func (l *Library) Hold(a Address) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, s := range a.Spans {
		c := l.cartridges[s.Cartridge]
		if c == nil {
			c = &cartridge{label: label{Name: s.Cartridge, Origin: l.config.Origins[0]}, Sealed: true, Fault: missing}
			l.enter(c)
		}
		if c.Used < s.Position+s.footprint() && c.Fault == "" {
			c.Sealed, c.Fault = true, "it is shorter than what was written to it"
		}
		c.hold(s)
	}
}

const missing = "it is missing from the library"

// Drop counts a stream as dead. Its tape is won back when the cartridge is erased.
func (l *Library) Drop(a Address) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, s := range a.Spans {
		if c := l.cartridges[s.Cartridge]; c != nil {
			c.live -= c.held[s.Position]
			delete(c.held, s.Position)
		}
	}
}

func (l *Library) find(name string) (*cartridge, error) {
	if c := l.cartridges[name]; c != nil {
		return c, nil
	}
	return nil, errno.Errorf(syscall.ENOENT, "the library has no cartridge %q", name)
}

// blame names the cartridge in an error of its drive, and remembers damage.
func (l *Library) blame(c *cartridge, err error) error {
	var fault string
	switch {
	case err == nil:
		return nil
	case errors.Is(err, fs.ErrNotExist):
		fault = missing
	case errors.Is(err, io.EOF):
		fault = "it is shorter than what was written to it"
	case errors.Is(err, ErrDamaged):
		fault = strings.TrimPrefix(err.Error(), ErrDamaged.Error()+": ")
	default:
		return fmt.Errorf("cartridge %s: %w", c.Name, err)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if c.Fault == "" {
		c.Sealed, c.Fault = true, fault
		_ = l.save() // if this is lost, the damage is met again
	}
	return fmt.Errorf("cartridge %s is %w: %s", c.Name, ErrDamaged, fault)
}

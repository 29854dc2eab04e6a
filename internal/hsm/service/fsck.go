package service

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"github.com/collio/collio/internal/hsm/accounts"
	"github.com/collio/collio/internal/hsm/bitfile"
	"github.com/collio/collio/internal/hsm/control"
	"github.com/collio/collio/internal/hsm/disk"
	"github.com/collio/collio/internal/hsm/hierarchy"
	"github.com/collio/collio/internal/hsm/meta"
	"github.com/collio/collio/internal/hsm/mover"
	"github.com/collio/collio/internal/hsm/names"
	"github.com/collio/collio/internal/hsm/volume"
)

const (
	maxFaults     = 1000 // that are spelled out
	maxFaultText  = 2 << 10
	recordsAtOnce = 256
)

// verifier reads records of one device, and returns those that are damaged.
type verifier func(context.Context, []mover.Record) ([]mover.Damage, error)

type checker struct {
	tiers  *hierarchy.Tiers
	db     *meta.DB
	mu     sync.Mutex
	report control.CheckReply
}

// Check checks a running service: its durable metadata against itself, and every
// record against its checksums, on whatever host it is.
func (s *Server) Check(ctx context.Context) (*control.CheckReply, error) {
	c := &checker{db: s.db, tiers: s.tiers.Tiers}
	return c.run(ctx, func(d volume.Device) (verifier, error) {
		m, err := s.volumes.Mover(ctx, d.ID)
		if err != nil {
			return nil, err
		}
		return m.Verify, nil
	})
}

func (h moversService) Check(ctx context.Context, _ *control.CheckRequest) (*control.CheckReply, error) {
	if err := h.s.checkAdmin(ctx); err != nil {
		return nil, err
	}
	return h.s.Check(ctx)
}

// CheckDir is [Server.Check] for a service whose server is stopped. It also checks
// the structure of the metadata file, and changes nothing. It looks for each device
// in disks, in dir, and where it was when it last joined.
func CheckDir(ctx context.Context, dir string, disks ...disk.FS) (*control.CheckReply, error) {
	db, err := meta.Open(filepath.Join(dir, MetadataFile), meta.Options{ReadOnly: true})
	if errors.Is(err, meta.ErrInUse) {
		return nil, fmt.Errorf("%w, or check it as it runs, with collio hsm fsck hsm://HOST:PORT", err)
	} else if err != nil {
		return nil, err
	}
	defer db.Close()
	c := &checker{db: db}
	for _, err := range db.Check() {
		c.fault("%s: %v", MetadataFile, err)
	}
	if c.report.FaultCount > 0 {
		return &c.report, nil
	}
	var service string
	if err := db.View(func(tx *meta.Tx) error { service = volume.ServiceName(tx); return nil }); err != nil {
		return nil, err
	}

	if c.tiers, err = stoppedTiers(ctx, db, dir, disks); err != nil {
		return nil, err
	}

	var opened []*mover.Device
	defer func() {
		for _, d := range opened {
			d.Close()
		}
	}()
	return c.run(ctx, func(d volume.Device) (verifier, error) {
		for _, place := range slices.Concat(disks, []disk.FS{disk.OS(filepath.Join(dir, DeviceDir)), disk.OS(d.Directory)}) {
			if label, err := mover.ReadLabel(place); err != nil || label != (mover.Label{Service: service, Device: d.ID}) {
				continue
			}
			device, err := mover.OpenDevice(unlocked{place})
			if err != nil {
				return nil, err
			}
			opened = append(opened, device)
			return verifierOf(device), nil
		}
		return nil, fmt.Errorf("it was last in %q at %s; give its directory with --mover, or check the running service", d.Directory, d.Address)
	})
}

// MoverDirs returns movers' directories, for [CheckDir].
func MoverDirs(paths []string) (disks []disk.FS, err error) {
	for _, path := range paths {
		if label, err := mover.ReadLabel(disk.OS(path)); err != nil || label == (mover.Label{}) {
			return nil, cmp.Or(err, fmt.Errorf("%s is not a mover's directory", path))
		}
		disks = append(disks, disk.OS(path))
	}
	return disks, nil
}

// unlocked lets fsck read a device whose mover is still running. That is safe while
// fsck holds the metadata, since no server can then free a record.
type unlocked struct{ disk.FS }

func (unlocked) Lock() (io.Closer, error) { return io.NopCloser(nil), nil }

func verifierOf(device *mover.Device) verifier {
	return func(ctx context.Context, records []mover.Record) (damaged []mover.Damage, err error) {
		for _, r := range records {
			if ctx.Err() != nil {
				break
			}
			if err := device.Verify(r); err != nil {
				damaged = append(damaged, mover.Damage{Record: r, Err: err})
			}
		}
		return damaged, ctx.Err()
	}
}

func (c *checker) fault(format string, args ...any) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.report.FaultCount++; len(c.report.Faults) < maxFaults {
		text := strings.ReplaceAll(fmt.Sprintf(format, args...), meta.ErrDamaged.Error(), "cannot be decoded")
		c.report.Faults = append(c.report.Faults, strings.ToValidUTF8(text[:min(len(text), maxFaultText)], "?"))
	}
}

// fileFault names the file by its path, if it has one.
func (c *checker) fileFault(tx *meta.Tx, id uint64, err error) {
	if id == 0 {
		c.fault("%v", err)
	} else if path := names.Path(tx, id); path != "" {
		c.fault("%q: %v", path, err)
	} else {
		c.fault("bitfile %d: %v", id, err)
	}
}

func (c *checker) run(ctx context.Context, find func(volume.Device) (verifier, error)) (*control.CheckReply, error) {
	if err := c.db.View(c.checkMetadata); errors.Is(err, meta.ErrDamaged) {
		c.fault("%s: %v", MetadataFile, err)
	} else if err != nil {
		return nil, err
	}
	devices, err := storedDevices(c.db)
	if err != nil && !errors.Is(err, meta.ErrDamaged) { // which is in the report
		return nil, err
	}
	var reading sync.WaitGroup
	for _, d := range devices {
		if len(c.nextEntries(d.ID, mover.Record{})) == 0 {
			continue
		}
		verify, err := find(d)
		reading.Go(func() {
			if err == nil {
				err = c.checkDevice(ctx, d.ID, verify)
			}
			if err != nil {
				c.fault("the data on device %d was not checked: %v", d.ID, err)
			}
		})
	}
	reading.Wait()
	return &c.report, errors.Join(c.checkArchive(ctx), ctx.Err())
}

func (c *checker) checkMetadata(tx *meta.Tx) error {
	fault := func(id uint64, err error) { c.fileFault(tx, id, err) }
	for _, err := range slices.Concat(names.Check(tx), accounts.Check(tx)) {
		fault(0, err)
	}
	for n, err := range names.All(tx) {
		if err == nil && n.Kind == names.File && !bitfile.Exists(tx, n.ID) {
			fault(n.ID, errors.New("it has no bitfile"))
		}
	}
	bitfile.Check(tx, func(id uint64) {
		c.report.Files++
		if n, err := names.Get(tx, id); err != nil || n.Kind != names.File {
			fault(id, errors.New("it has no file in the name server"))
		}
	}, fault)
	volume.Check(tx, fault)
	for _, err := range hierarchy.CheckCatalogue(tx) {
		fault(0, err)
	}
	return nil
}

// nextEntries returns some records from an address on. Short transactions keep a
// long check from holding old pages of the metadata.
func (c *checker) nextEntries(device mover.DeviceID, from mover.Record) (entries []volume.Entry) {
	err := c.db.View(func(tx *meta.Tx) error {
		for e, err := range volume.Index(tx, device, from.Container, from.Offset) {
			if err != nil {
				continue // checkMetadata has reported it
			}
			if entries = append(entries, e); len(entries) == recordsAtOnce {
				break
			}
		}
		return nil
	})
	if err != nil {
		c.fault("%v", err)
	}
	return entries
}

func (c *checker) checkDevice(ctx context.Context, device mover.DeviceID, verify verifier) error {
	for from := (mover.Record{}); ; from.Offset++ {
		entries := c.nextEntries(device, from)
		if len(entries) == 0 {
			return nil
		}
		records, owners, bytes := make([]mover.Record, len(entries)), make(map[mover.Record]uint64), int64(0)
		for i, e := range entries {
			records[i], owners[e.Record], bytes = e.Record, e.Bitfile, bytes+e.Length
		}
		damaged, err := verify(ctx, records)
		if err != nil {
			return err
		}
		err = c.db.View(func(tx *meta.Tx) error {
			for _, d := range damaged {
				if volume.Indexed(tx, d.Record) { // and not freed meanwhile
					c.fileFault(tx, owners[d.Record], d.Err)
				}
			}
			return nil
		})
		if err != nil {
			return err
		}
		c.mu.Lock()
		c.report.Records += int64(len(records))
		c.report.Bytes += bytes
		c.mu.Unlock()
		from = records[len(records)-1]
	}
}

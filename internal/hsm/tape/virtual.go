package tape

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"
	"time"

	"github.com/collio/collio/internal/hsm/disk"
)

const cartridgeSuffix = ".tape"

// Virtual is a repository whose cartridges are the files NAME.tape of a directory.
type Virtual struct {
	Dir        disk.FS
	DriveCount int
	// MountDelay is added to each load, and SeekDelay to each transfer that does
	// not begin where the last one ended.
	MountDelay, SeekDelay time.Duration
}

// Drives implements [Repository].
func (v Virtual) Drives() []Drive {
	drives := make([]Drive, v.DriveCount)
	for i := range drives {
		drives[i] = &virtualDrive{Virtual: v}
	}
	return drives
}

// Inventory implements [Repository].
func (v Virtual) Inventory() (map[string]int64, error) {
	entries, err := v.Dir.ReadDir(".")
	sizes := map[string]int64{}
	for _, e := range entries {
		if name, ok := strings.CutSuffix(e.Name, cartridgeSuffix); ok && !e.Dir {
			sizes[name] = e.Size
		}
	}
	return sizes, err
}

// Label implements [Repository].
func (v Virtual) Label(cartridge string, label []byte) error {
	return disk.WriteFile(v.Dir, cartridge+cartridgeSuffix, label)
}

// Erase implements [Repository].
func (v Virtual) Erase(cartridge string) error {
	if err := v.Dir.Remove(cartridge + cartridgeSuffix); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return v.Dir.SyncDir(".")
}

// virtualDrive opens the file by name for each read and after each flush, so that
// it notices when the file is removed or replaced while it is mounted.
type virtualDrive struct {
	Virtual
	name      string
	head, end int64
	writing   disk.File // from the first Append to the Flush
}

func pause(ctx context.Context, d time.Duration) error {
	if d > 0 {
		t := time.NewTimer(d)
		defer t.Stop()
		select {
		case <-t.C:
		case <-ctx.Done():
		}
	}
	return ctx.Err()
}

func (d *virtualDrive) Load(ctx context.Context, cartridge string) error {
	if err := pause(ctx, d.MountDelay); err != nil {
		return err
	}
	d.name, d.head = cartridge+cartridgeSuffix, 0
	_, err := d.End()
	return err
}

func (d *virtualDrive) Unload() {
	if d.writing != nil {
		_ = d.writing.Close() // nobody has been promised these bytes
	}
	d.name, d.writing = "", nil
}

func (d *virtualDrive) End() (int64, error) {
	f, err := d.Dir.OpenFile(d.name, os.O_RDONLY)
	if err != nil {
		return 0, err
	}
	defer f.Close()
	return f.Size()
}

func (d *virtualDrive) seek(ctx context.Context, position, length int64) error {
	delay := d.SeekDelay
	if position == d.head {
		delay = 0
	}
	d.head = position + length
	return pause(ctx, delay)
}

func (d *virtualDrive) Read(ctx context.Context, p []byte, position int64) error {
	if err := d.seek(ctx, position, int64(len(p))); err != nil {
		return err
	}
	f, err := d.Dir.OpenFile(d.name, os.O_RDONLY)
	if err != nil {
		return err
	}
	defer f.Close()
	if n, err := f.ReadAt(p, position); n < len(p) {
		return err
	}
	return nil
}

func (d *virtualDrive) Append(ctx context.Context, p []byte) error {
	if d.writing == nil {
		f, err := d.Dir.OpenFile(d.name, os.O_RDWR)
		if err != nil {
			return err
		}
		if d.end, err = f.Size(); err != nil {
			return errors.Join(err, f.Close())
		}
		d.writing = f
	}
	if err := d.seek(ctx, d.end, int64(len(p))); err != nil {
		return err
	}
	n, err := d.writing.WriteAt(p, d.end)
	if err == nil {
		d.writing.WriteBack(d.end, int64(n))
	}
	d.end += int64(n)
	return err
}

func (d *virtualDrive) Flush() error {
	if d.writing == nil {
		return nil
	}
	err := errors.Join(d.writing.Sync(), d.writing.Close())
	d.writing = nil
	if err != nil {
		return err
	}
	end, err := d.End()
	if err == nil && end < d.end {
		return fmt.Errorf("%w: it shrank while it was written", ErrDamaged)
	}
	return err
}

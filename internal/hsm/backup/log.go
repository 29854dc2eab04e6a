package backup

import (
	"errors"
	"fmt"
	"os"
	"sync"
	"syscall"

	"github.com/collio/collio/internal/hsm/disk"
	"github.com/collio/collio/internal/hsm/meta"
)

// journal appends transactions to the newest log. It implements [meta.Journal].
type journal struct {
	dir  disk.FS
	long chan struct{} // hears when the log has passed its limit

	mu     sync.Mutex // held from an append to the end of its commit
	file   disk.File
	header header
	end    int64
	next   uint64
	limit  int64
	broken error // why the log may have a transaction that the store lacks
}

// Record implements [meta.Journal].
func (j *journal) Record(number uint64, c meta.Changes, commit func() error) error {
	j.mu.Lock()
	defer j.mu.Unlock()
	switch {
	case j.broken != nil:
		return j.broken
	case len(c) > maxChanges:
		return fmt.Errorf("a transaction of %d bytes is too large for the log: %w", len(c), syscall.EFBIG)
	}
	frame := j.header.appendFrame(make([]byte, 0, frameSize+len(c)), number, c)
	_, err := j.file.WriteAt(frame, j.end)
	if err == nil {
		err = j.file.Sync()
	}
	if err != nil {
		err = fmt.Errorf("the metadata's log in %s cannot be written: %w", j.dir, err)
	} else if err = commit(); errors.Is(err, meta.ErrInDoubt) {
		j.broken = err
		return err
	}
	if err != nil {
		if undo := errors.Join(j.file.Truncate(j.end), j.file.Sync()); undo != nil {
			j.fail(undo)
		}
		return err
	}
	if j.end, j.next = j.end+int64(len(frame)), number+1; j.end > j.limit {
		select {
		case j.long <- struct{}{}:
		default:
		}
	}
	return nil
}

func (j *journal) fail(err error) {
	j.broken = fmt.Errorf("the metadata's log in %s has failed (%w); mend its disk or change backup.dir, and restart the server", j.dir, err)
}

// rotate begins a new log, unless the present one is empty.
func (j *journal) rotate() error {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.broken != nil || j.file != nil && j.end == headerSize {
		return j.broken
	}
	h := newHeader(j.header.lineage, j.next, j.next)
	name := logKind.name(j.next)
	var file disk.File
	err := disk.WriteFile(j.dir, name, h.encode(logKind))
	if err == nil {
		file, err = j.dir.OpenFile(name, os.O_RDWR)
	}
	if err != nil {
		// If the new log is there all the same, it would hide what the old one gains.
		if undo := j.dir.Remove(name); !errors.Is(undo, os.ErrNotExist) {
			if undo = errors.Join(undo, j.dir.SyncDir(".")); undo != nil {
				j.fail(undo)
			}
		}
		return err
	}
	if j.file != nil {
		j.file.Close() // all of it has been synced
	}
	j.file, j.header, j.end = file, h, headerSize
	return nil
}

func (j *journal) close() {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.broken = os.ErrClosed; j.file != nil {
		j.file.Close()
	}
}

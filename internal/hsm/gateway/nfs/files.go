package nfs

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/collio/collio/internal/hsm/client"
	"github.com/collio/collio/internal/hsm/control"
	"github.com/collio/collio/internal/hsm/errno"
	"github.com/collio/collio/internal/hsm/gateway"
	"github.com/collio/collio/storage"
)

// maxOpen is the count of files past which opening one closes another that is idle.
const maxOpen = 1024

// fileCache keeps files open from call to call, and accounts for unstable writes.
//
// A file that is open for writing leaves the cache only when all its writes are
// durable, or in the same step as the verifier changes. So a COMMIT that finds no file
// has nothing to do.
type fileCache struct {
	// verifier changes whenever unstable writes may have been lost, which tells clients
	// to send again those that they have not committed.
	verifier atomic.Uint64
	warn     func(string, ...any)

	mu    sync.Mutex
	limit int
	open  map[fileKey]*openFile
	// lost has the failures that no COMMIT has reported yet. Some clients, libnfs among
	// them, pay no heed to the verifier.
	lost map[fileKey]error
}

type fileKey struct {
	mount *mount
	node  uint64
	write bool
}

type openFile struct {
	key     fileKey
	opening sync.Once
	*client.File
	err error // of opening

	// Under the cache's mu.
	users           int
	used            time.Time
	written, synced uint64 // counts of changes
}

// acquire returns nil if the file is not in the cache, and add is not set.
func (c *fileCache) acquire(key fileKey, add bool) (f *openFile, full bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if f = c.open[key]; f == nil && add {
		f, full = &openFile{key: key}, len(c.open) >= c.limit
		c.open[key] = f
	}
	if f != nil {
		f.users++
	}
	return f, full
}

// release closes a file that has left the cache, once its last user is done.
func (c *fileCache) release(ctx context.Context, f *openFile) {
	c.mu.Lock()
	f.users, f.used = f.users-1, time.Now()
	last := f.users == 0 && c.open[f.key] != f
	c.mu.Unlock()
	if last && f.File != nil {
		f.Close(ctx) // it is synced, or its loss has been accounted for
	}
}

// discard takes a file that has failed out of the cache.
func (c *fileCache) discard(f *openFile, cause error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.open[f.key] == f {
		delete(c.open, f.key)
	}
	if f.key.write && f.File != nil {
		c.verifier.Add(1)
	}
	if f.written > f.synced {
		c.warn("unstable writes may have been lost", "bitfile", f.key.node, "error", gateway.Cause(cause))
		if len(c.lost) >= maxOpen {
			clear(c.lost) // the verifier has changed for each of them
		}
		c.lost[f.key] = errno.Errorf(syscall.EIO, "writes were lost: %v", gateway.Cause(cause))
	}
}

// with runs use on an open file.
func (c *fileCache) with(ctx context.Context, key fileKey, use func(*openFile) error) error {
	f, full := c.acquire(key, true)
	defer c.release(ctx, f)
	if full {
		c.closeOldest(ctx)
	}
	f.opening.Do(func() {
		f.File, f.err = key.mount.client.Open(ctx, client.Ref{Node: key.node}, client.OpenOptions{Options: storage.Options{Read: !key.write, Write: key.write}})
	})
	if f.err != nil {
		c.discard(f, f.err)
		return f.err
	}
	err := use(f)
	if errors.Is(err, syscall.ESTALE) || errors.Is(err, syscall.EIO) || errors.Is(err, control.ErrUnreachable) {
		c.discard(f, err)
	}
	if errors.Is(err, syscall.ESTALE) {
		// It is the service's handle that has ended, and not the client's.
		return syscall.EAGAIN
	}
	return err
}

// change is [fileCache.with] for an edit, which is made durable if stable is set.
func (c *fileCache) change(ctx context.Context, key fileKey, stable bool, edit func(*client.File) error) error {
	return c.with(ctx, key, func(f *openFile) error {
		if err := edit(f.File); err != nil {
			return err
		}
		c.mu.Lock()
		f.written++
		c.mu.Unlock()
		if stable {
			return c.sync(ctx, f)
		}
		return nil
	})
}

func (c *fileCache) sync(ctx context.Context, f *openFile) error {
	c.mu.Lock()
	written, synced := f.written, f.synced
	c.mu.Unlock()
	if written == synced {
		return nil
	}
	if err := f.Sync(ctx); err != nil {
		c.discard(f, err)
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	f.synced = max(f.synced, written)
	return nil
}

// commit makes a file's unstable writes durable, or reports that some were lost.
func (c *fileCache) commit(ctx context.Context, key fileKey) (err error) {
	if f, _ := c.acquire(key, false); f != nil {
		err = c.sync(ctx, f)
		c.release(ctx, f)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if lost := c.lost[key]; lost != nil && (err == nil || errors.Is(err, syscall.ESTALE)) {
		err = lost
	}
	delete(c.lost, key)
	return err
}

// retire syncs and closes a file that the caller has acquired, unless another uses it
// meanwhile.
func (c *fileCache) retire(ctx context.Context, f *openFile) {
	defer c.release(ctx, f)
	if c.sync(ctx, f) != nil {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if f.users == 1 && f.written == f.synced && c.open[f.key] == f {
		delete(c.open, f.key)
	}
}

func (c *fileCache) closeIdle(ctx context.Context, age time.Duration) {
	var idle []*openFile
	c.mu.Lock()
	for _, f := range c.open {
		if f.users == 0 && time.Since(f.used) >= age {
			f.users++
			idle = append(idle, f)
		}
	}
	c.mu.Unlock()
	for _, f := range idle {
		c.retire(ctx, f)
	}
}

func (c *fileCache) closeOldest(ctx context.Context) {
	var oldest *openFile
	c.mu.Lock()
	for _, f := range c.open {
		if f.users == 0 && (oldest == nil || f.used.Before(oldest.used)) {
			oldest = f
		}
	}
	if oldest != nil {
		oldest.users++
	}
	c.mu.Unlock()
	if oldest != nil {
		c.retire(ctx, oldest)
	}
}

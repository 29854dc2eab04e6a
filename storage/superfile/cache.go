package superfile

import (
	"context"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/collio/collio/storage"
)

const (
	// cacheSize bounds the superfiles that a process keeps, and so the size of one.
	cacheSize = 256 << 20
	// trustFor is how long a remote superfile is used without asking whether it has
	// changed. Asking at each open would bring back the call for each member.
	trustFor = 10 * time.Second
)

var cache = &archives{limit: cacheSize}

// archives is the superfiles that were used last.
type archives struct {
	limit    int64
	fetchers turns // ranks that open at once share one fetch

	mu      sync.Mutex
	kept    []*kept // the latest last
	changes int     // counts forget, so that a fetch that overlaps one is not kept
}

type kept struct {
	key     string
	archive *Archive
	checked time.Time
	// stamp is from before the fetch. Without a time in it, it proves nothing.
	stamp storage.Info
}

// open returns the archive, which the caller closes. If recheck is set, or the
// archive is local, the storage is asked whether a copy is still good.
func (c *archives) open(ctx context.Context, name string, recheck bool) (*Archive, error) {
	key := storage.Canonical(name)
	endTurn, err := c.fetchers.take(ctx, key)
	if err != nil {
		return nil, err
	}
	defer endTurn()
	k, changes := c.take(key)
	next := &kept{key: key, checked: time.Now()}
	local := filepath.IsAbs(key)
	if k != nil && !local && !recheck && time.Since(k.checked) < trustFor {
		c.put(k, changes)
		return k.archive, nil
	}
	if k != nil || local {
		if next.stamp, err = storage.Stat(ctx, name); err != nil {
			return nil, err
		}
	}
	if k != nil && !k.stamp.Modified.IsZero() && k.stamp.Modified.Equal(next.stamp.Modified) && k.stamp.Size == next.stamp.Size {
		next.archive = k.archive
	} else if next.archive, err = Open(ctx, name, Options{Mode: Whole}); err != nil {
		return nil, err
	}
	if next.archive.file == nil {
		c.put(next, changes)
	}
	return next.archive, nil
}

func (c *archives) take(key string) (k *kept, changes int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if i := slices.IndexFunc(c.kept, func(k *kept) bool { return k.key == key }); i >= 0 {
		k = c.kept[i]
		c.kept = slices.Delete(c.kept, i, i+1)
	}
	return k, c.changes
}

func (c *archives) put(k *kept, changes int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if changes != c.changes {
		return
	}
	c.kept = append(c.kept, k)
	var total int64
	for i, k := range slices.Backward(c.kept) {
		const least = 64 << 10 // keeps the list short
		if total += max(int64(len(k.archive.data)), least); total > c.limit {
			c.kept = slices.Delete(c.kept, 0, i+1)
			return
		}
	}
}

// forget is called after this process has changed an archive.
func (c *archives) forget(key string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.changes++
	c.kept = slices.DeleteFunc(c.kept, func(k *kept) bool { return k.key == key })
}

package s3

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	mathrand "math/rand/v2"
	"path"
	"syscall"
	"time"
)

// lease is how long a lock must stay the same before a waiter takes its holder
// for dead. The waiter measures that itself, so clocks need not agree.
var lease = 30 * time.Second

// LockName makes the object .NAME.lock beside NAME, which need not exist, and
// keeps rewriting it. Those are conditional requests of one part, which even
// the servers honour that ignore conditions on a multipart upload.
func (driver) LockName(ctx context.Context, name string) (func() error, error) {
	dir, base := path.Split(name)
	at, err := locateFile(name)
	if err == nil {
		at, err = locateFile(dir + "." + base + ".lock")
	}
	var l *lock
	if err == nil {
		l, err = acquire(ctx, at)
	}
	if err != nil {
		return nil, pathError("lock", name, err)
	}
	ctx = context.WithoutCancel(ctx)
	stop, done := make(chan struct{}), make(chan error, 1)
	go func() { done <- l.keep(ctx, stop) }()
	return func() error {
		close(stop)
		if err := <-done; err != nil { // the object may be another's by now
			return pathError("unlock", name, fmt.Errorf("the lock was lost: %w", err))
		}
		return pathError("unlock", name, at.remove(ctx, l.held))
	}, nil
}

type lock struct {
	at      object
	held    version
	renewed time.Time // just before held was asked for
}

func acquire(ctx context.Context, at object) (*lock, error) {
	l, since := &lock{at: at}, time.Now()
	for pause := 10 * time.Millisecond; ; pause = min(2*pause, 500*time.Millisecond) {
		if !l.held.exists() || time.Since(since) > lease {
			// If the answer were cut off, others would wait a lease for nobody.
			request, cancel := lingering(ctx)
			err := l.renew(request)
			cancel()
			if !errors.Is(err, syscall.ESTALE) {
				return l, err
			}
		}
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-time.After(pause/2 + mathrand.N(pause/2)):
		}
		v, err := at.head(ctx)
		if err != nil {
			return nil, err
		}
		if v.etag != l.held.etag {
			l.held, since = v, time.Now()
		}
	}
}

// renew replaces held with a version that has another ETag, or fails with ESTALE.
func (l *lock) renew(ctx context.Context) error {
	began, text := time.Now(), []byte(rand.Text())
	f := newFile(l.at, owner, l.held, layoutFor(0))
	f.kept, f.size = 0, 0
	err := cmp.Or(f.acceptData(span{0, text}), f.publish(ctx))
	if errors.Is(err, fs.ErrNotExist) && !hasCode(err, "NoSuchBucket") { // it was removed during the request
		return errReplaced
	}
	if err == nil {
		l.held, l.renewed = f.base, began
	}
	return err
}

// keep renews the lock until stop, and says whether it is still held then.
func (l *lock) keep(ctx context.Context, stop <-chan struct{}) error {
	for {
		select {
		case <-stop:
			if time.Since(l.renewed) < lease/2 {
				return nil
			}
			return l.renew(ctx)
		case <-time.After(lease / 4):
			if err := l.renew(ctx); errors.Is(err, syscall.ESTALE) {
				return err
			}
		}
	}
}

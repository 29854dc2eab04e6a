package s3_test

import (
	"cmp"
	"context"
	"errors"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/collio/collio/storage"
	"github.com/collio/collio/storage/s3"
)

func locks(r *rig) {
	var holders atomic.Int32
	var group errgroup.Group
	for range 5 {
		group.Go(func() error {
			unlock, err := storage.LockName(r.ctx, r.prefix+"a")
			if err != nil {
				return err
			}
			if holders.Add(1) > 1 {
				err = errors.New("two hold the lock")
			}
			time.Sleep(10 * time.Millisecond)
			holders.Add(-1)
			return cmp.Or(err, unlock())
		})
	}
	r.NoError(group.Wait())

	unlock, err := storage.LockName(r.ctx, r.prefix+"a")
	r.NoError(err)
	brief, cancel := context.WithTimeout(r.ctx, 30*time.Millisecond)
	defer cancel()
	_, err = storage.LockName(brief, r.prefix+"a")
	r.ErrorIs(err, context.DeadlineExceeded)
	r.NoError(unlock())
	names, err := r.names("")
	r.NoError(err)
	r.Empty(names)
}

func TestALockThatIsNotRenewedIsTakenOver(t *testing.T) {
	const lease = 40 * time.Millisecond
	r := fake(t)
	s3.SetLease(t, lease)
	r.put("d/.a.lock", []byte("a holder that was killed"))
	unlock, err := storage.LockName(r.ctx, r.prefix+"d/a")
	r.NoError(err)
	for puts := 0; puts < 3; time.Sleep(lease / 4) { // it is renewed
		puts += r.Counts()["PutObject"]
	}
	r.put("d/.a.lock", []byte("the next holder"))
	time.Sleep(lease)
	r.ErrorIs(unlock(), syscall.ESTALE)
	r.holds("d/.a.lock", []byte("the next holder"))
}

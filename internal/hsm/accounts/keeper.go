package accounts

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/dustin/go-humanize"

	"github.com/collio/collio/internal/hsm/access"
	"github.com/collio/collio/internal/hsm/bitfile"
	"github.com/collio/collio/internal/hsm/errno"
	"github.com/collio/collio/internal/hsm/meta"
	"github.com/collio/collio/internal/hsm/names"
	"github.com/collio/collio/internal/hsm/volume"
)

// Keeper holds the users of a running service to their allocations. It implements
// [bitfile.Ledger], and is safe for concurrent use.
//
// A write is let in at once if it would fit even were all the user's recent writes
// still to be charged. Only if not are they made durable, so that the account is
// exact. So nobody is refused wrongly, and concurrent writers cannot pass a limit.
type Keeper struct {
	db *meta.DB
	// settle makes every write and every removal durable.
	settle  func(context.Context) error
	limited atomic.Bool // somebody has, or has had, a binding allocation
	meters  sync.Map    // by user
}

type meter struct {
	// known means that recent covers all that has been let in. It is false until the
	// first settling, and after a change that let writes in unseen.
	known atomic.Bool

	mu     sync.Mutex // held from the check of a write to its commit
	recent Usage      // at least what the account does not have yet
}

// NewKeeper returns the keeper of a store's accounts, which it first checks against the files.
func NewKeeper(db *meta.DB, log *slog.Logger, settle func(context.Context) error) (*Keeper, error) {
	k := &Keeper{db: db, settle: settle}
	return k, db.Update(func(tx *meta.Tx) error {
		for _, value := range tx.Scan(bucket, nil, nil) {
			if a, err := decode(value); err == nil && a.binding() {
				k.limited.Store(true)
			}
		}
		before := kept(tx)
		changed, err := recount(tx)
		if before && changed > 0 {
			log.Warn("accounts did not match the files, and have been mended; check their allocations", "accounts", changed)
		}
		return err
	})
}

func (k *Keeper) meter(user uint64) *meter {
	m, ok := k.meters.Load(user)
	if !ok {
		m, _ = k.meters.LoadOrStore(user, new(meter))
	}
	return m.(*meter)
}

// Allocate sets a user's allocation. It may be below what the user has: nothing is
// taken away, but nothing can be added.
func (k *Keeper) Allocate(tx *meta.Tx, user uint64, to Allocation) error {
	if to.Global < 0 || to.Disk < 0 {
		return errno.Errorf(syscall.EINVAL, "an allocation cannot be negative")
	}
	a, err := Get(tx, user)
	if err != nil {
		return err
	}
	if a.Allocation = to; to.binding() {
		k.limited.Store(true)
	}
	tx.OnCommit(func() { k.meter(user).known.Store(false) })
	return put(tx, user, a)
}

// Transfer moves the charge for a node that has changed hands, whatever the new
// owner's allocation.
func (k *Keeper) Transfer(tx *meta.Tx, n names.Node, from uint64) error {
	if n.Kind != names.File || n.Owner == from {
		return nil
	}
	d, err := bitfile.Describe(tx, n.ID)
	if err != nil {
		return err
	}
	tx.OnCommit(func() { k.meter(n.Owner).known.Store(false) })
	return errors.Join(add(tx, from, usageOf(d).negated()), add(tx, n.Owner, usageOf(d)))
}

// Charge implements [bitfile.Ledger].
func (k *Keeper) Charge(tx *meta.Tx, id uint64, stored, onDisk int64) error {
	if stored == 0 && onDisk == 0 {
		return nil
	}
	n, err := names.Get(tx, id)
	if err != nil {
		return err
	}
	return add(tx, n.Owner, Usage{Stored: stored, OnDisk: onDisk})
}

// Admit implements [bitfile.Ledger]. Like a flush it takes no context, and is
// bounded by the movers' timeout.
func (k *Keeper) Admit(h *bitfile.Handle, a *volume.Allocation, commit func() error) error {
	if !k.limited.Load() {
		return commit()
	}
	ranges := make([]volume.Range, len(a.Runs))
	for i, run := range a.Runs {
		ranges[i] = volume.Range{Offset: run.Offset, Length: run.Length}
	}
	return k.admit(context.Background(), h, ranges, commit)
}

// Foresee fails with EDQUOT if all of a write would not fit now, so that it is
// refused before any of it is moved. It sets nothing aside.
func (k *Keeper) Foresee(ctx context.Context, h *bitfile.Handle, ranges []volume.Range) error {
	if !k.limited.Load() {
		return nil
	}
	return k.admit(ctx, h, ranges, nil)
}

func (k *Keeper) admit(ctx context.Context, h *bitfile.Handle, ranges []volume.Range, commit func() error) error {
	var owner uint64
	var a Account
	err := k.db.View(func(tx *meta.Tx) error {
		n, err := names.Get(tx, h.ID())
		if owner = n.Owner; err == nil {
			a, err = Get(tx, owner)
		}
		return err
	})
	if err != nil {
		return err
	}
	if !a.binding() {
		if commit == nil {
			return nil
		}
		return commit()
	}

	m := k.meter(owner)
	m.mu.Lock()
	defer m.mu.Unlock()
	var growth Usage
	try := func() (err error) {
		if growth.Stored, growth.OnDisk, err = h.Growth(ranges); err != nil {
			return err
		}
		return k.db.View(func(tx *meta.Tx) error { return fits(tx, owner, m.recent, growth) })
	}
	known := m.known.Swap(true)
	if known {
		err = try()
	}
	if !known || errors.Is(err, syscall.EDQUOT) {
		if err := k.settle(ctx); err != nil {
			m.known.Store(false)
			return err
		}
		m.recent = Usage{}
		err = try()
	}
	if err != nil || commit == nil {
		return err
	}
	m.recent = m.recent.plus(growth)
	return commit()
}

// fits never refuses what adds nothing, so a user who is over can still overwrite.
func fits(tx *meta.Tx, user uint64, recent, growth Usage) error {
	a, err := Get(tx, user)
	switch has := a.plus(recent); {
	case err != nil:
		return err
	case a.Global > 0 && growth.Stored > max(0, a.Global-has.Stored):
		return a.errGlobal(tx, user, "and the write needs "+size(growth.Stored)+" more")
	case a.Disk > 0 && !a.Soft && growth.OnDisk > max(0, a.Disk-has.OnDisk):
		name := access.NameOf(tx, user)
		return errno.Errorf(syscall.EDQUOT, "over the disk allocation: %s has %s on disk of the %s allowed, and the write needs %s more "+
			"(move files off the disks with collio hsm purge, or ask an administrator for collio hsm allocate %s --disk SIZE)",
			name, size(a.OnDisk), size(a.Disk), size(growth.OnDisk), name)
	}
	return nil
}

func (a Account) errGlobal(tx *meta.Tx, user uint64, need string) error {
	name := access.NameOf(tx, user)
	return errno.Errorf(syscall.EDQUOT, "over the global allocation: %s stores %s of the %s allowed, %s "+
		"(remove files, or ask an administrator for collio hsm allocate %s --global SIZE)", name, size(a.Stored), size(a.Global), need, name)
}

func size(n int64) string { return humanize.IBytes(uint64(n)) }

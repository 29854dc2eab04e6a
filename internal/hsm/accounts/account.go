// Package accounts charges each file to its owner, and holds users to their
// allocations.
//
// An account changes in the transaction that changes the file, so it is exact for
// all that is durable. A [Keeper] answers for the writes that are not yet.
package accounts

import (
	"fmt"
	"math"
	"syscall"
	"time"

	"github.com/collio/collio/internal/hsm/access"
	"github.com/collio/collio/internal/hsm/bitfile"
	"github.com/collio/collio/internal/hsm/errno"
	"github.com/collio/collio/internal/hsm/meta"
	"github.com/collio/collio/internal/hsm/names"
)

// bucket maps a user's ID to an account, in varints. Its version is the store's.
const bucket = "accounts"

// Usage is what some files take.
type Usage struct {
	Files int64
	// Stored counts bytes at any level, once however many copies they have, and
	// OnDisk those of them that are on disk. Holes count for neither.
	Stored, OnDisk int64
}

func (u Usage) plus(v Usage) Usage {
	return Usage{u.Files + v.Files, u.Stored + v.Stored, u.OnDisk + v.OnDisk}
}

func (u Usage) negated() Usage { return Usage{-u.Files, -u.Stored, -u.OnDisk} }

func usageOf(d bitfile.Descriptor) Usage { return Usage{1, d.Stored, d.OnDisk} }

// Allocation is how much a user may store. Zero sets no limit.
type Allocation struct {
	Global, Disk int64
	// Soft lets writes pass Disk, which then only decides who is purged first.
	Soft bool
}

// binding reports whether a can refuse a write.
func (a Allocation) binding() bool { return a.Global > 0 || a.Disk > 0 && !a.Soft }

// Account is a user's. The zero value is that of a user who has stored nothing.
type Account struct {
	Usage
	Allocation
	byteDays float64 // up to since
	since    time.Time
}

// ByteDays returns the charge up to a time: bytes stored, times how long. The rate is
// the same at every level, so that moving a file never changes what it costs.
func (a Account) ByteDays(now time.Time) float64 {
	return a.byteDays + float64(a.Stored)*max(0, now.Sub(a.since).Hours()/24)
}

func (a *Account) add(u Usage, now time.Time) {
	if a.byteDays = a.ByteDays(now); now.After(a.since) { // no hour is charged twice if the clock goes back
		a.since = now
	}
	// Below zero only after damage, which fsck reports and which must not stop a removal.
	u = a.plus(u)
	a.Usage = Usage{max(0, u.Files), max(0, u.Stored), max(0, u.OnDisk)}
}

func (a Account) encode() []byte {
	var soft int64
	if a.Soft {
		soft = 1
	}
	b := meta.Append(nil, a.Files, a.Stored, a.OnDisk, a.Global, a.Disk, soft, max(0, a.since.UnixMilli()))
	return meta.Append(b, math.Float64bits(a.byteDays))
}

func decode(value []byte) (Account, error) {
	in := meta.Decode(value)
	a := Account{
		Usage: Usage{in.Int(), in.Int(), in.Int()}, Allocation: Allocation{in.Int(), in.Int(), in.UpTo(1) == 1},
		since: time.UnixMilli(in.Int()), byteDays: math.Float64frombits(in.Uint()),
	}
	in.Require(0 <= a.byteDays && a.byteDays <= math.MaxFloat64)
	return a, in.Finish()
}

// Get returns a user's account.
func Get(tx *meta.Tx, user uint64) (Account, error) {
	value := tx.Get(bucket, meta.Key(user))
	if value == nil {
		return Account{}, nil
	}
	a, err := decode(value)
	if err != nil {
		return Account{}, fmt.Errorf("the account of user %d: %w", user, err)
	}
	return a, nil
}

func put(tx *meta.Tx, user uint64, a Account) error {
	return tx.Put(bucket, meta.Key(user), a.encode())
}

func add(tx *meta.Tx, user uint64, u Usage) error {
	if u == (Usage{}) {
		return nil
	}
	a, err := Get(tx, user)
	if err != nil {
		return err
	}
	a.add(u, time.Now())
	return put(tx, user, a)
}

// Open charges a new, empty file to its owner. It fails with EDQUOT if the owner's
// global allocation is used up.
func Open(tx *meta.Tx, owner uint64) error {
	a, err := Get(tx, owner)
	if err != nil {
		return err
	}
	if a.Global > 0 && a.Stored >= a.Global {
		return a.errGlobal(tx, owner, "and so can make no new file")
	}
	return add(tx, owner, Usage{Files: 1})
}

// Close implements [bitfile.Ledger]: it ends the charge for a file that has no name.
func (*Keeper) Close(tx *meta.Tx, id uint64) error {
	if !names.IsUnnamed(tx, id) {
		return nil // it is spared
	}
	n, err := names.Get(tx, id)
	d, descriptorErr := bitfile.Describe(tx, id)
	if err != nil || descriptorErr != nil {
		return nil //nolint:nilerr // damage must not make a file impossible to remove
	}
	return add(tx, n.Owner, usageOf(d).negated())
}

// OverDisk returns by how many bytes each user who is over a disk allocation is over it.
func OverDisk(tx *meta.Tx) map[uint64]int64 {
	over := make(map[uint64]int64)
	for key, value := range tx.Scan(bucket, nil, nil) {
		if a, err := decode(value); err == nil && a.Disk > 0 && a.OnDisk > a.Disk {
			over[meta.Uint64(key)] = a.OnDisk - a.Disk
		}
	}
	return over
}

// CheckPin fails with EDQUOT if, with all of a file on disk, its owner would be over a
// hard disk allocation. Purging undoes what a read takes past one, but not a pin.
func CheckPin(tx *meta.Tx, id uint64) error {
	n, err := names.Get(tx, id)
	if err != nil {
		return err
	}
	d, err := bitfile.Describe(tx, id)
	if err != nil {
		return err
	}
	a, err := Get(tx, n.Owner)
	if need := a.OnDisk + d.Stored - d.OnDisk; err == nil && a.Disk > 0 && !a.Soft && need > a.Disk {
		return errno.Errorf(syscall.EDQUOT, "over the disk allocation: with this file pinned, %s would have %s on disk of the %s allowed "+
			"(move other files off the disks with collio hsm purge)", access.NameOf(tx, n.Owner), size(need), size(a.Disk))
	}
	return err
}

package hierarchy

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"syscall"

	"github.com/collio/collio/internal/hsm/archive"
	"github.com/collio/collio/internal/hsm/errno"
	"github.com/collio/collio/internal/hsm/meta"
	"github.com/collio/collio/internal/hsm/tape"
)

// errInVault stops work that must not wait for an operator.
var errInVault = errno.Errorf(syscall.EAGAIN, "its only copies are in the vault")

// ranked returns a parcel's replicas, the easiest to read first.
func (m *Manager) ranked(p parcel) []replica {
	rank := func(r replica) tape.Reach {
		if r.Bad {
			return max(m.reach(r), tape.Suspect)*2 + 1
		}
		return m.reach(r) * 2
	}
	return slices.SortedStableFunc(slices.Values(p.Replicas), func(a, b replica) int { return cmp.Compare(rank(a), rank(b)) })
}

type countingWriter struct {
	io.Writer
	n int64
}

func (w *countingWriter) Write(p []byte) (int, error) {
	n, err := w.Writer.Write(p)
	w.n += int64(n)
	return n, err
}

// readParcel copies a range of a parcel to w. Where one copy fails the next goes
// on, so copies that are damaged in different places still make a whole. Only if
// patient does it wait for the vault.
func (m *Manager) readParcel(ctx context.Context, p parcel, skip, length int64, w io.Writer, patient bool) error {
	out := &countingWriter{Writer: w}
	for {
		var failures []error
		before := out.n
		for _, r := range m.ranked(p) {
			if !patient && m.reach(r) == tape.InVault {
				failures = append(failures, errInVault)
				continue
			}
			tier, err := m.tier(r.Tier)
			if err == nil {
				err = tier.Read(ctx, r.Location, skip+out.n, length-out.n, out)
			}
			if err == nil {
				return nil
			}
			if errors.Is(err, archive.ErrDamaged) {
				m.Log.Error("an archive copy is damaged", "bitfile", p.file, "error", err)
				err = errors.Join(err, m.mark(p, r, true))
			}
			if failures = append(failures, tierError(r.Tier, err)); ctx.Err() != nil {
				return failures[len(failures)-1]
			}
		}
		if out.n == before {
			return joined(failures)
		}
	}
}

// joined is errors.Join on one line.
func joined(errs []error) error {
	err := errs[0]
	for _, next := range errs[1:] {
		if next.Error() != err.Error() {
			err = fmt.Errorf("%w; %w", err, next)
		}
	}
	return err
}

// mark records whether a replica is bad, unless it has been replaced meanwhile.
func (m *Manager) mark(of parcel, r replica, bad bool) error {
	return m.DB.Batch(func(tx *meta.Tx) error {
		p, _, err := loadParcel(tx, of.file, of.number)
		i := slices.IndexFunc(p.Replicas, r.is)
		if err != nil || i < 0 || p.Replicas[i].Bad == bad {
			return err
		}
		p.Replicas[i].Bad = bad
		if err := put(tx, parcelBucket, p.key(), p); err != nil {
			return err
		}
		return review(tx, p.file)
	})
}

// describe reads a parcel's description from any copy that is in the library.
func (m *Manager) describe(ctx context.Context, p parcel) (*archive.Description, error) {
	var failures []error
	for _, r := range m.ranked(p) {
		tier, err := m.tier(r.Tier)
		if err == nil && m.reach(r) == tape.InVault {
			err = errInVault
		} else if err == nil {
			var d *archive.Description
			if d, err = tier.Describe(ctx, r.Location); err == nil {
				return d, nil
			}
			if errors.Is(err, archive.ErrDamaged) {
				err = errors.Join(err, m.mark(p, r, true))
			}
			err = tierError(r.Tier, err)
		}
		failures = append(failures, err)
	}
	return nil, joined(failures)
}

// check reads all of one replica, unless it is in the vault.
func (t *Tiers) check(ctx context.Context, p parcel, r replica) error {
	tier, err := t.tier(r.Tier)
	if err != nil || t.reach(r) == tape.InVault {
		return err
	}
	d, err := tier.Describe(ctx, r.Location)
	if err == nil && (d.Parcel != p.ID || d.Length != p.Length) {
		err = fmt.Errorf("the copy is %w: it is of another parcel", archive.ErrDamaged)
	}
	if err == nil {
		err = tier.Read(ctx, r.Location, 0, p.Length, io.Discard)
	}
	if err != nil {
		return tierError(r.Tier, err)
	}
	return nil
}

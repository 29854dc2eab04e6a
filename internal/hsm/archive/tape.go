package archive

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"iter"
	"strconv"
	"strings"

	"github.com/collio/collio/internal/hsm/tape"
)

// Tape is a tier in a tape library. Several can share a library: each has its own
// cartridges, whose family is NAME/COPY, or NAME/COPY/vault, with copies from 1.
type Tape struct {
	Name    string
	Library *tape.Library
	// Width is the number of cartridges that a parcel is striped over.
	Width int
}

const vaultSuffix = "/vault"

// Family returns the family of the cartridges for a target.
func (t Tape) Family(to Target) string {
	family := t.Name + "/" + strconv.Itoa(to.Copy+1)
	if to.Vault {
		family += vaultSuffix
	}
	return family
}

// ParseFamily undoes [Tape.Family].
func ParseFamily(family string) (tier string, to Target) {
	tier, rest, _ := strings.Cut(family, "/")
	rest, to.Vault = strings.CutSuffix(rest, vaultSuffix)
	n, _ := strconv.Atoi(rest)
	to.Copy = max(0, n-1)
	return tier, to
}

// Store implements [Tier].
func (t Tape) Store(ctx context.Context, to Target, d *Description, r io.Reader) (Location, error) {
	head, err := d.encode()
	if err != nil {
		return Location{}, err
	}
	at := Location{Target: Target{Copy: to.Copy, Vault: to.Vault}, Head: int64(len(head)), Length: d.Length}
	p := tape.Placement{Family: t.Family(to), Width: t.Width, Spare: to.Spare || to.Vault}
	address, err := t.Library.Store(ctx, p, at.Head+at.Length, io.MultiReader(bytes.NewReader(head), r))
	if err != nil {
		return Location{}, err
	}
	at.Tape = &address
	return at, nil
}

func (t Tape) reader(ctx context.Context, address *tape.Address) rangeReader {
	return func(offset, length int64, w io.Writer) error {
		if address == nil {
			return fmt.Errorf("tier %s is tape, and was object storage when the parcel was stored", t.Name)
		}
		return t.Library.Read(ctx, *address, offset, length, w)
	}
}

// Read implements [Tier].
func (t Tape) Read(ctx context.Context, at Location, offset, length int64, w io.Writer) error {
	if err := checkRange(at, offset, length); err != nil {
		return err
	}
	return t.reader(ctx, at.Tape)(at.Head+offset, length, w)
}

// Describe implements [Tier].
func (t Tape) Describe(ctx context.Context, at Location) (*Description, error) {
	d, _, err := readDescription(t.reader(ctx, at.Tape), at.Head)
	return d, err
}

// Drop implements [Tier].
func (t Tape) Drop(_ context.Context, at Location) error {
	if at.Tape != nil {
		t.Library.Drop(*at.Tape)
	}
	return nil
}

// Scan implements [Tier]. It yields the parcels of every tier in the library, each
// under its own tier's name. Those whose label is lost are given to t.
func (t Tape) Scan(ctx context.Context) iter.Seq2[Found, error] {
	return func(yield func(Found, error) bool) {
		streams, skipped, err := t.Library.Scan(ctx)
		if err != nil {
			skipped = []error{err}
		}
		for _, err := range skipped {
			if !yield(Found{}, err) {
				return
			}
		}
		for _, s := range streams {
			f := Found{Tier: t.Name, Keeper: s.Origin, Whole: s.Whole, Location: Location{Tape: &s.Address}}
			if s.Family != "" {
				f.Tier, f.Location.Target = ParseFamily(s.Family)
			}
			f.Description, f.Location.Head, err = readDescription(t.reader(ctx, &s.Address), s.Address.Length)
			if err != nil && !s.Whole && ctx.Err() == nil {
				continue // the rest of a parcel whose first cartridge has been erased, or is reported above
			}
			if f.Location.Length = s.Address.Length - f.Location.Head; err == nil && f.Location.Length != f.Description.Length {
				err = errDescription
			}
			if !yield(f, err) || ctx.Err() != nil {
				return
			}
		}
	}
}

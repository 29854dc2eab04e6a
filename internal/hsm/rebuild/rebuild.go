// Package rebuild makes a name space, users and bitfiles from what a scan of the
// archive has found, for a service that has lost its metadata and its backups.
package rebuild

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"
	"syscall"

	"github.com/collio/collio/internal/hsm/access"
	"github.com/collio/collio/internal/hsm/archive"
	"github.com/collio/collio/internal/hsm/bitfile"
	"github.com/collio/collio/internal/hsm/config"
	"github.com/collio/collio/internal/hsm/hierarchy"
	"github.com/collio/collio/internal/hsm/meta"
	"github.com/collio/collio/internal/hsm/mover"
	"github.com/collio/collio/internal/hsm/names"
	"github.com/collio/collio/internal/hsm/volume"
)

// Strays is the directory of the files that had no name, or lost theirs to newer files.
const Strays = "/lost+found"

const filesAtOnce = 1024

// Report says what came back. Its lists are of paths, or of users' names.
type Report struct {
	Files, Bytes int64
	Users        []string // they have no tokens yet
	Strays       []string
	// Stale files are not their newest version, of which a part is missing.
	// Incomplete ones have bytes that no copy has, and that fail to read.
	Stale, Incomplete []string
}

type builder struct {
	Report
	config *config.Config
	movers int
	admin  access.Caller
	// owners gives each new directory the owner of all the files below it, or the
	// administrator if they have several.
	owners map[uint64]uint64
}

// Files adds the files, which come newest first, to a store that has only its
// administrator and its root. They are staged onto the first so many devices.
func Files(ctx context.Context, db *meta.DB, files []archive.Recovered, c *config.Config, movers int) (Report, error) {
	b := &builder{config: c, movers: movers, owners: map[uint64]uint64{}}
	b.admin.User = access.User{ID: access.AdminID, Name: access.AdminName, Admin: true}
	for some := range slices.Chunk(files, filesAtOnce) {
		err := db.Update(func(tx *meta.Tx) error {
			for _, f := range some {
				if err := b.add(tx, f); err != nil {
					return fmt.Errorf("rebuilding %q: %w", append(slices.Clip(f.Version.Names), f.File)[0], err)
				}
			}
			return ctx.Err()
		})
		if err != nil {
			return Report{}, err
		}
	}
	slices.Sort(b.Users)
	// Last, since a new file inherits rights for the owner of its directory.
	return b.Report, db.Update(func(tx *meta.Tx) error {
		for dir, owner := range b.owners {
			if _, err := names.Set(tx, b.admin, names.Ref{Node: dir}, false, names.Change{Owner: owner}); err != nil {
				return err
			}
		}
		return nil
	})
}

func (b *builder) add(tx *meta.Tx, f archive.Recovered) error {
	v := f.Version
	owner, err := b.user(tx, v.Owner)
	if err != nil {
		return err
	}
	var id uint64
	var first string
	for _, name := range v.Names {
		if err := b.name(tx, &id, name, owner); err == nil {
			first = cmp.Or(first, name)
		} else if !taken(err) {
			return err
		}
	}
	if id == 0 {
		if first, err = b.stray(tx, &id, f); err != nil {
			return err
		}
		b.Strays = append(b.Strays, first)
	}
	if err := bitfile.Create(tx, id, v.Class, b.volume(v.Class)); err != nil {
		return err
	}
	if err := hierarchy.Adopt(tx, id, f); err != nil {
		return err
	}
	if _, err := names.Set(tx, b.admin, names.Ref{Node: id}, false, names.Change{Owner: owner, Modified: &v.Modified}); err != nil {
		return err
	}
	b.Files++
	for _, r := range v.Runs {
		b.Bytes += r.Length
	}
	if f.Stale {
		b.Stale = append(b.Stale, first)
	}
	if len(f.Missing) > 0 {
		b.Incomplete = append(b.Incomplete, first)
	}
	return nil
}

// taken reports whether an error is only about the name.
func taken(err error) bool {
	return slices.ContainsFunc([]error{syscall.EEXIST, syscall.ENOTDIR, syscall.EISDIR, syscall.EINVAL, syscall.ENAMETOOLONG},
		func(cause error) bool { return errors.Is(err, cause) })
}

// user finds or adds a user. A name that no user can have stands for the administrator.
func (b *builder) user(tx *meta.Tx, name string) (uint64, error) {
	u, err := access.UserByName(tx, name)
	if !errors.Is(err, syscall.ENOENT) {
		return u.ID, err
	}
	if u, err = access.AddUser(tx, name, false, ""); errors.Is(err, syscall.EINVAL) {
		return access.AdminID, nil
	}
	b.Users = append(b.Users, name)
	return u.ID, err
}

// name gives a file a name, with the directories above it, and makes the file if *id is 0.
func (b *builder) name(tx *meta.Tx, id *uint64, name string, owner uint64) (err error) {
	parts := strings.Split(path.Clean("/" + name)[1:], "/")
	if len(parts) > names.MaxDepth+1 {
		return syscall.ENAMETOOLONG
	}
	at, dirs := names.Ref{Node: names.Root}, []uint64(nil)
	for _, at.Path = range parts[:len(parts)-1] {
		dir, err := names.Stat(tx, b.admin, at, false)
		if errors.Is(err, syscall.ENOENT) {
			dir, err = names.Mkdir(tx, b.admin, at, 0o755)
		}
		if err != nil {
			return err
		}
		at.Node, dirs = dir.ID, append(dirs, dir.ID)
	}
	var n names.Node
	if at.Path = parts[len(parts)-1]; *id == 0 {
		n, _, err = names.Create(tx, b.admin, at, 0o644, true, 0)
	} else {
		n, err = names.Link(tx, b.admin, names.Ref{Node: *id}, at)
	}
	if err != nil {
		return err
	}
	*id = n.ID
	for _, dir := range dirs {
		if b.owners[dir] = cmp.Or(b.owners[dir], owner); b.owners[dir] != owner {
			b.owners[dir] = access.AdminID
		}
	}
	return nil
}

// stray names a file after its last name and its identity in the archive.
func (b *builder) stray(tx *meta.Tx, id *uint64, f archive.Recovered) (name string, err error) {
	base := "unnamed"
	if len(f.Version.Names) > 0 {
		base = path.Base(f.Version.Names[0])
		base = strings.ToValidUTF8(strings.ReplaceAll(base[:min(len(base), 200)], "\x00", ""), "")
	}
	sum := sha256.Sum256([]byte(f.File))
	for _, dir := range []string{Strays, ""} { // a file may have the directory's name
		name = fmt.Sprintf("%s/%s~%x", dir, base, sum[:8])
		if err = b.name(tx, id, name, access.AdminID); !taken(err) {
			break
		}
	}
	return name, err
}

// volume lays a file out as its class says. A class that the configuration no longer
// has is laid out as the default one, and keeps its name.
func (b *builder) volume(class string) volume.Volume {
	k, ok := b.config.Class(class)
	if !ok {
		k, _ = b.config.Class(b.config.DefaultClass)
	}
	v := volume.Volume{Block: k.StripeSize}
	for i := range min(cmp.Or(k.StripeCount, b.movers), b.movers) {
		v.Devices = append(v.Devices, mover.DeviceID((int(b.Files)+i)%b.movers+1))
	}
	return v
}

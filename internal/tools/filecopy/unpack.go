package filecopy

import (
	"bufio"
	"cmp"
	"context"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/collio/collio/storage"
	"github.com/collio/collio/storage/superfile"
)

// Unpacker reads an archive's members, or those that are named in Only or lie under them.
type Unpacker struct {
	Archive string
	Only    []string
	// MaxSize is as in [superfile.Options].
	MaxSize int64
	// NoLinks leaves out the symbolic links.
	NoLinks bool
}

func (u Unpacker) open(ctx context.Context, mode superfile.Mode) (*superfile.Archive, []superfile.Member, error) {
	a, err := superfile.Open(ctx, u.Archive, superfile.Options{Mode: mode, MaxSize: u.MaxSize})
	if err != nil {
		return nil, nil, err
	}
	found := map[string]bool{}
	for _, name := range u.Only {
		found[path.Clean(name)] = false
	}
	var chosen []superfile.Member
	for m := range a.Members() {
		wanted := len(u.Only) == 0
		for name := m.Name; len(found) > 0; name = path.Dir(name) {
			if _, named := found[name]; named {
				found[name], wanted = true, true
			}
			if name == "." {
				break
			}
		}
		if wanted && (m.Link == "" || !u.NoLinks) {
			chosen = append(chosen, m)
		}
	}
	for _, name := range u.Only {
		if !found[path.Clean(name)] {
			a.Close(ctx)
			return nil, nil, fmt.Errorf("%s has no member %q (--list shows what it has)", u.Archive, name)
		}
	}
	return a, chosen, nil
}

// List shows the members. It reads only the index.
func (u Unpacker) List(ctx context.Context, show func(Entry) error) error {
	a, chosen, err := u.open(ctx, superfile.Container)
	if err != nil {
		return err
	}
	defer a.Close(ctx)
	for _, m := range chosen {
		if err := show(Entry{Info: infoOf(m), Path: join(u.Archive, m.Name), Link: m.Link}); err != nil {
			return err
		}
	}
	return nil
}

func infoOf(m superfile.Member) storage.Info {
	return storage.Info{Name: m.Name, Size: m.Size, Mode: m.Mode, Modified: m.Modified}
}

// Unpack writes members into a directory, which appears whole as that of a
// recursive copy does. Nothing is written through a symbolic link, and a link
// that leads out of the directory stops the work before it begins.
func (c *Copier) Unpack(ctx context.Context, u Unpacker, target string) error {
	if err := c.prepare(); err != nil {
		return err
	}
	mode := superfile.Container
	if _, local := localPath(u.Archive); !local && len(u.Only) == 0 {
		mode = superfile.Whole
	}
	a, chosen, err := u.open(ctx, mode)
	if err != nil {
		return err
	}
	defer a.Close(ctx)
	dirs := map[string]storage.Info{}
	for _, m := range chosen {
		if m.Link != "" && !staysInside(m.Name, m.Link) {
			return fmt.Errorf("the member %q is a link to %q, which may lead outside the target: add --no-links to unpack the rest", m.Name, m.Link)
		}
		if m.Mode.IsDir() {
			dirs[m.Name] = infoOf(m)
		}
		c.Progress.Found.Add(m.Size)
	}
	return c.build(ctx, trim(target), storage.Info{}, func(t *tree, root string) error {
		made := map[string]bool{".": true}
		var mkdirs func(dir string) error
		mkdirs = func(dir string) error {
			if made[dir] {
				return nil
			}
			made[dir] = true
			if err := mkdirs(path.Dir(dir)); err != nil {
				return err
			}
			return t.mkdir(join(root, dir), dirs[dir])
		}
		// All directories come first, so that no link of the archive can stand in for
		// one, as "A" could for "a" where case does not matter. Links come last.
		for _, m := range chosen {
			dir := m.Name
			if !m.Mode.IsDir() {
				dir = path.Dir(dir)
			}
			if err := mkdirs(dir); err != nil {
				return err
			}
		}
		for _, kind := range []fs.FileMode{0, fs.ModeSymlink} {
			for _, m := range chosen {
				if m.Mode.Type() == kind && t.ctx.Err() == nil {
					t.spawn(func() error { return t.extract(a, m, join(root, m.Name)) })
				}
			}
			_ = t.files.Wait() // errors go to note
		}
		return nil
	})
}

// staysInside reports whether a link, in a real directory, must lead to a place
// under the top. Only ".." at its start is trusted: after a name that is itself a
// link, ".." is not a step back.
func staysInside(name, text string) bool {
	parts := slices.DeleteFunc(strings.Split(text, "/"), func(p string) bool { return p == "" || p == "." })
	up := 0
	for up < len(parts) && parts[up] == ".." {
		up++
	}
	return !path.IsAbs(text) && up <= strings.Count(name, "/") && !slices.Contains(parts[up:], "..")
}

func (t *tree) extract(a *superfile.Archive, m superfile.Member, name string) error {
	if m.Link != "" {
		if err := t.symlink(t.ctx, m.Link, name); err != nil {
			return fmt.Errorf("cannot make the link %q (--no-links leaves links out): %w", m.Name, err)
		}
		return nil
	}
	if t.hidden == "" {
		if older, err := lstat(t.ctx, name); err == nil && t.Keep {
			t.Progress.Found.Add(-m.Size)
			return nil
		} else if err == nil && isLink(older) {
			return fmt.Errorf("will not write through the symbolic link %s: remove it first", name)
		}
	}
	content, err := a.Content(t.ctx, m.Name)
	if err != nil {
		return err
	}
	defer content.Close()
	o := t.Layout
	o.Perm, o.SizeHint = m.Mode.Perm(), m.Size
	err = publish(t.ctx, name, o, func(f storage.File) error {
		w := bufio.NewWriterSize(&stream{ctx: t.ctx, file: f}, int(min(m.Size+1, minPiece)))
		_, err := io.Copy(w, content)
		return cmp.Or(err, w.Flush())
	})
	if err != nil {
		return fmt.Errorf("member %q: %w", m.Name, err)
	}
	if path, local := localPath(name); local {
		_ = os.Chtimes(path, time.Time{}, m.Modified) // not every file system keeps times
	}
	t.Progress.Copied.Add(m.Size)
	t.Progress.Files.Add(1)
	return nil
}

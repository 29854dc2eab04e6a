package superfile

import (
	"archive/zip"
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path"
	"slices"
	"strings"
	"time"
)

// Limits on one archive.
const (
	maxMembers = 2_000_000 // with the directories that their names imply
	maxName    = 4096      // bytes, also of a link's text
	maxDepth   = 256
	maxIndex   = 256 << 20
)

// ErrFormat marks a file that is no archive, or is a damaged one.
var ErrFormat = errors.New("not a sound tar or ZIP archive")

func damaged(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrFormat, fmt.Sprintf(format, args...))
}

// Member describes a file, a directory or a symbolic link in an archive.
type Member struct {
	Name string
	// Size is 0 except for a file.
	Size int64
	// Mode holds the kind and the permissions. When a member is added, no
	// permissions at all mean 0644, or 0755 for a directory.
	Mode fs.FileMode
	// Modified is kept to the second.
	Modified time.Time
	// Link is the text of a symbolic link.
	Link string
}

// Source is a member that is to be added.
type Source struct {
	Member
	// Content holds exactly Size bytes. It is read before the next Source is asked for.
	Content io.Reader
}

// Bytes returns the Source of a file that holds data, and was modified now.
func Bytes(name string, data []byte) Source {
	return Source{Member{Name: name, Size: int64(len(data)), Modified: time.Now()}, bytes.NewReader(data)}
}

// entry is a member and its place.
type entry struct {
	Member
	offset int64
	// sum is the content's CRC-32C, if summed. Tar itself keeps none.
	sum    uint32
	summed bool
	zipped *zip.File
}

// same reports whether two entries, of the same archive at different times,
// have the same content. Removing another member may have moved it.
func (e *entry) same(other *entry) bool {
	switch {
	case e == nil || other == nil || e.Size != other.Size:
		return false
	case e.summed && other.summed:
		return e.sum == other.sum
	}
	return e.offset == other.offset && e.Modified.Unix() == other.Modified.Unix()
}

// index is the members of an archive.
type index struct {
	entries []*entry
	// byName has nil for a directory that is only implied.
	byName map[string]*entry
	text   int // bytes of names and links
	// end is the offset of a tar file's end marker.
	end int64
}

func newIndex() *index { return &index{byName: map[string]*entry{}} }

// add adds a member, in place of any that has its name.
func (x *index) add(e *entry) error {
	if err := e.check(); err != nil {
		return err
	}
	older, known := x.byName[e.Name]
	if known && e.Mode.IsDir() != (older == nil || older.Mode.IsDir()) {
		return fmt.Errorf("%w: %q would be both a directory and a file or link", fs.ErrInvalid, e.Name)
	}
	for dir := path.Dir(e.Name); dir != "."; dir = path.Dir(dir) {
		parent, known := x.byName[dir]
		if parent != nil && !parent.Mode.IsDir() {
			return fmt.Errorf("%w: the member %q lies under %q, which is not a directory", fs.ErrInvalid, e.Name, dir)
		} else if known {
			break
		}
		x.byName[e.Name[:len(dir)]] = nil
	}
	if older != nil {
		x.text += len(e.Link) - len(older.Link)
		*older = *e
	} else {
		x.text += len(e.Name) + len(e.Link)
		x.entries, x.byName[e.Name] = append(x.entries, e), e
	}
	if len(x.byName) > maxMembers || x.text > maxIndex/2 {
		return fmt.Errorf("an archive holds at most %d members, with %d MiB of names: use several", maxMembers, maxIndex>>21)
	}
	return nil
}

func (m Member) check() error {
	kind := m.Mode.Type()
	switch {
	case len(m.Name) > maxName || len(m.Link) > maxName || strings.Count(m.Name, "/") >= maxDepth:
		return fmt.Errorf("%w: the member %.80q has a name or link of over %d bytes or %d levels", fs.ErrInvalid, m.Name, maxName, maxDepth)
	case !validName(m.Name):
		return fmt.Errorf("%w: the member name %q leads outside the archive, or is not a clean relative path", fs.ErrInvalid, m.Name)
	case kind != 0 && kind != fs.ModeDir && kind != fs.ModeSymlink:
		return fmt.Errorf("%w: the member %q is a device, a FIFO or a socket", fs.ErrInvalid, m.Name)
	case m.Size < 0 || kind != 0 && m.Size != 0 || (kind == fs.ModeSymlink) != (m.Link != "") || strings.Contains(m.Link, "\x00"):
		return fmt.Errorf("%w: the size or link of the member %q does not fit its kind", fs.ErrInvalid, m.Name)
	}
	return nil
}

// validName is fs.ValidPath for any bytes, since file names need not be UTF-8.
func validName(name string) bool {
	return name != "." && !strings.Contains(name, "\x00") && fs.ValidPath(strings.ToValidUTF8(name, "?"))
}

// tidy drops what other tools put in names, and tar ignores: a leading slash,
// "./" and doubled slashes. It leaves ".." for check to refuse.
func tidy(name string) string {
	return strings.Join(slices.DeleteFunc(strings.Split(name, "/"), func(part string) bool { return part == "" || part == "." }), "/")
}

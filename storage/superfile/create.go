package superfile

import (
	"archive/tar"
	"archive/zip"
	"cmp"
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"iter"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/collio/collio/storage"
)

// Sources is members to be added, in order. An error ends the work, and none of
// them is added.
type Sources = iter.Seq2[Source, error]

// List returns the given members as [Sources].
func List(members ...Source) Sources {
	return func(yield func(Source, error) bool) {
		for _, m := range members {
			if !yield(m, nil) {
				return
			}
		}
	}
}

// Create writes an archive, which replaces name whole and durably or not at all.
// o gives its class, striping and permissions. A name that ends in ".zip" gets a
// compressed ZIP file, which cannot be appended to, and any other a tar file.
func Create(ctx context.Context, name string, o storage.Options, members Sources) error {
	write := writeTar
	if isZipName(name) {
		write = writeZip
	} else if err := checkExtension(name); err != nil {
		return err
	}
	d, err := storage.Draft(ctx, name, o)
	if err != nil {
		return err
	}
	defer cache.forget(storage.Canonical(name))
	out := &output{ctx: ctx, file: d}
	if err = write(out, members); err == nil {
		err = out.flush()
	}
	if err == nil {
		err = d.Publish(ctx)
	}
	return cmp.Or(err, d.Close(ctx))
}

// checkExtension refuses a name for a tar file that promises compression.
func checkExtension(name string) error {
	if ext := strings.ToLower(path.Ext(name)); slices.Contains([]string{".gz", ".tgz", ".bz2", ".xz", ".zst"}, ext) {
		return fmt.Errorf("%w: %s would not be a %s file: end its name in .tar, or in .zip for compression", fs.ErrInvalid, name, ext)
	}
	return nil
}

func isZipName(name string) bool { return strings.EqualFold(path.Ext(name), ".zip") }

func writeTar(out *output, members Sources) error {
	x := newIndex()
	if err := x.writeMembers(out, members); err != nil {
		return err
	}
	_, err := out.Write(x.trailer())
	return err
}

// writeMembers writes headers and contents from x.end on, and adds them to x.
func (x *index) writeMembers(out *output, members Sources) error {
	w := tar.NewWriter(out)
	for s, err := range members {
		if err := cmp.Or(err, out.ctx.Err(), s.settle()); err != nil {
			return err
		}
		h := &tar.Header{Typeflag: tar.TypeReg, Name: s.Name, Size: s.Size, Mode: int64(s.Mode.Perm()), ModTime: s.Modified, Linkname: s.Link}
		if s.Mode.IsDir() {
			h.Typeflag, h.Name = tar.TypeDir, s.Name+"/"
		} else if s.Link != "" {
			h.Typeflag = tar.TypeSymlink
		}
		if err := w.WriteHeader(h); err != nil {
			return err
		}
		e, sum := &entry{Member: s.Member, offset: out.position(), summed: true}, crc32.New(castagnoli)
		if err := s.copyTo(io.MultiWriter(w, sum)); err != nil {
			return err
		}
		e.sum = sum.Sum32()
		if err := cmp.Or(x.add(e), w.Flush()); err != nil {
			return err
		}
		x.end = out.position()
	}
	return nil
}

func writeZip(out *output, members Sources) error {
	w, x := zip.NewWriter(out), newIndex()
	for s, err := range members {
		if err := cmp.Or(err, out.ctx.Err(), s.settle(), x.add(&entry{Member: s.Member})); err != nil {
			return err
		}
		h := &zip.FileHeader{Name: s.Name, Modified: s.Modified, Method: zip.Deflate}
		if h.SetMode(s.Mode); s.Mode.IsDir() {
			h.Name += "/"
		} else if s.Link != "" {
			s.Size, s.Content = int64(len(s.Link)), strings.NewReader(s.Link)
		}
		content, err := w.CreateHeader(h)
		if err == nil {
			err = s.copyTo(content)
		}
		if err != nil {
			return err
		}
	}
	return w.Close()
}

// settle fills in the defaults, drops what no format keeps, and checks the rest.
func (s *Source) settle() error {
	switch s.Mode &= fs.ModeType | fs.ModePerm; s.Mode {
	case 0:
		s.Mode = 0o644
	case fs.ModeDir, fs.ModeSymlink:
		s.Mode |= 0o755
	}
	if s.Modified.IsZero() {
		s.Modified = time.Now()
	}
	s.Modified = s.Modified.Truncate(time.Second)
	if s.Content == nil {
		s.Content = strings.NewReader("")
	}
	return s.check()
}

func (s *Source) copyTo(w io.Writer) error {
	buffer := make([]byte, min(s.Size, 4<<20)+1)
	n, err := io.CopyBuffer(w, io.LimitReader(s.Content, s.Size), buffer)
	if err != nil {
		return err
	}
	more, err := io.ReadFull(s.Content, buffer[:1])
	if n < s.Size || more > 0 {
		return fmt.Errorf("%q does not have the %d bytes that it was said to have: has it changed?", s.Name, s.Size)
	}
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

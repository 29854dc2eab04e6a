package filecopy

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"path"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/collio/collio/internal/base/sibling"
	"github.com/collio/collio/storage"
	"github.com/collio/collio/storage/superfile"
)

// A file of up to smallFile bytes is fetched ahead, in a batch of batchLength,
// because the cost of opening it outweighs that of reading it.
const smallFile, batchLength = 1 << 20, 64

var errStopped = errors.New("the archive takes no more members")

// Pack puts the sources in a new archive, or adds them to one. A directory that is
// the only source gives what is in it; otherwise each is a member under its own name.
func (c *Copier) Pack(ctx context.Context, sources []string, archive string, add bool) error {
	if err := c.prepare(); err != nil {
		return err
	}
	write := superfile.Append
	if !add {
		write = superfile.Create
		if err := checkReplaceable(ctx, archive); err != nil {
			return err
		}
	}
	err := write(ctx, archive, c.Layout, func(yield func(superfile.Source, error) bool) {
		p := &packer{Copier: c, ctx: ctx, archive: storage.Canonical(archive), yield: yield}
		if err := p.addAll(sources); err != nil && p.yield != nil {
			yield(superfile.Source{}, err)
		}
	})
	return explainParent(ctx, archive, err)
}

// checkReplaceable saves the last of "pack *.dat", where the archive was forgotten.
func checkReplaceable(ctx context.Context, archive string) error {
	older, err := superfile.Open(ctx, archive, superfile.Options{})
	if err == nil {
		return older.Close(ctx)
	}
	if errors.Is(err, superfile.ErrFormat) {
		return fmt.Errorf("%s exists and is not an archive: name the archive last, or remove that file first", archive)
	}
	return nil // whatever else is wrong, writing will meet it or mend it
}

type packer struct {
	*Copier
	ctx     context.Context
	archive string                             // canonical
	yield   func(superfile.Source, error) bool // nil once it has returned false
	batch   []Entry                            // each has its member's name
}

func (p *packer) addAll(sources []string) error {
	taken := map[string]string{}
	for _, source := range sources {
		e, err := Describe(p.ctx, source)
		if err != nil {
			return err
		}
		prefix := ""
		if !e.Mode.IsDir() || len(sources) > 1 && !isDots(trim(source)) && !isRoot(source) {
			e.Name, e.Path = path.Base(source), trim(source)
			if earlier, ok := taken[e.Name]; ok {
				return fmt.Errorf("%s and %s would both be the member %q: pack a directory that holds both", earlier, source, e.Name)
			}
			if !isLink(e.Info) && storage.Canonical(e.Path) == p.archive {
				return fmt.Errorf("cannot pack %s into itself", source)
			}
			taken[e.Name], prefix = source, e.Name+"/"
			if err := p.add(e); err != nil {
				return err
			}
		}
		if e.Mode.IsDir() {
			if err := (Lister{All: true, Recursive: true, Show: p.add}).dir(p.ctx, trim(source), prefix, 0); err != nil {
				return err
			}
		}
	}
	return p.flush()
}

// isOutput reports whether a file is the archive, its draft, or its lock on S3.
func (p *packer) isOutput(e Entry) bool {
	if base := path.Base(e.Path); !e.Mode.IsRegular() || base != path.Base(p.archive) && !strings.HasPrefix(base, ".") {
		return false
	}
	name := storage.Canonical(e.Path)
	dir, base := path.Split(p.archive)
	return name == p.archive || sibling.IsBeside(name, p.archive) || strings.HasPrefix(name, "s3://") && name == dir+"."+base+".lock"
}

func (p *packer) add(e Entry) error {
	if p.yield == nil {
		return errStopped
	}
	if p.isOutput(e) {
		return nil
	}
	if !isLink(e.Info) {
		e.Link = ""
	}
	if !e.Mode.IsRegular() {
		e.Size = 0
	}
	p.Progress.Found.Add(e.Size)
	if p.batch = append(p.batch, e); len(p.batch) < batchLength {
		return nil
	}
	return p.flush()
}

// flush fetches the batch's small files side by side, and hands all on in order.
func (p *packer) flush() error {
	batch := p.batch
	p.batch = nil
	fetched := make([]io.Reader, len(batch))
	group, ctx := errgroup.WithContext(p.ctx)
	group.SetLimit(p.Jobs)
	for i, e := range batch {
		if e.Mode.IsRegular() && e.Size <= smallFile {
			group.Go(func() error {
				return withReader(ctx, e.Path, func(r io.Reader) error {
					data := make([]byte, e.Size+1) // one more shows that it has grown
					n, err := r.Read(data)
					fetched[i] = bytes.NewReader(data[:n])
					return unlessEOF(err)
				})
			})
		}
	}
	if err := group.Wait(); err != nil {
		return err
	}
	for i, e := range batch {
		var err error
		if e.Mode.IsRegular() && fetched[i] == nil {
			err = withReader(p.ctx, e.Path, func(r io.Reader) error { return p.hand(e, r) })
		} else {
			err = p.hand(e, fetched[i])
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (p *packer) hand(e Entry, content io.Reader) error {
	m := superfile.Member{Name: e.Name, Size: e.Size, Mode: e.Mode, Modified: e.Modified, Link: e.Link}
	if p.yield == nil || !p.yield(superfile.Source{Member: m, Content: content}, nil) {
		p.yield = nil
		return errStopped
	}
	p.Progress.Copied.Add(e.Size)
	if e.Mode.IsRegular() {
		p.Progress.Files.Add(1)
	}
	return nil
}

func unlessEOF(err error) error {
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

func withReader(ctx context.Context, name string, use func(io.Reader) error) error {
	f, err := storage.Open(ctx, name, storage.Options{Read: true})
	if err != nil {
		return err
	}
	return cmp.Or(use(&stream{ctx: ctx, file: f}), f.Close(ctx))
}

// stream reads or writes a file from its start. A read is short only at the end.
type stream struct {
	ctx    context.Context
	file   storage.File
	offset int64
}

func (s *stream) Read(p []byte) (int, error) {
	n, err := s.move(s.file.ReadList, p)
	if err == nil && n < len(p) {
		err = io.EOF
	}
	return n, err
}

func (s *stream) Write(p []byte) (int, error) { return s.move(s.file.WriteList, p) }

func (s *stream) move(call func(context.Context, storage.IOD) (storage.IOR, error), p []byte) (int, error) {
	got, err := call(s.ctx, storage.IOD{Memory: [][]byte{p}, File: []storage.Extent{{Offset: s.offset, Length: int64(len(p))}}})
	s.offset += got.Moved
	return int(got.Moved), err
}

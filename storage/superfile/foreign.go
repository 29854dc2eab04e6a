package superfile

import (
	"archive/tar"
	"archive/zip"
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"strings"
)

// scanTar builds an index from the headers of a tar file.
func scanTar(r io.ReaderAt, size int64) (*index, error) {
	x := newIndex()
	for x.end < size {
		// One block of zeros ends the archive: after a crash, anything may follow it.
		header := make([]byte, block)
		if _, err := r.ReadAt(header, x.end); err != nil {
			return nil, cutShort(err)
		}
		if isZero(header) {
			return x, checkEmpty(r, size, x.end)
		}
		rest := io.NewSectionReader(r, x.end, size-x.end)
		h, err := tar.NewReader(rest).Next()
		if err != nil && !errors.Is(err, tar.ErrInsecurePath) { // add has the rule for names
			return nil, cutShort(err)
		}
		read, _ := rest.Seek(0, io.SeekCurrent)
		e := &entry{offset: x.end + read, Member: Member{Name: tidy(h.Name), Mode: fs.FileMode(h.Mode).Perm(), Modified: h.ModTime}}
		x.end = roundUp(e.offset)
		switch sparse := h.PAXRecords["GNU.sparse.major"] + h.PAXRecords["GNU.sparse.size"]; {
		case h.Typeflag == tar.TypeGNUSparse || sparse != "":
			return nil, fmt.Errorf("%w: the member %q is sparse: make the archive without tar's --sparse", errors.ErrUnsupported, h.Name)
		case h.Typeflag == tar.TypeXGlobalHeader || h.Typeflag == tar.TypeDir && e.Name == "":
			continue
		case h.Typeflag == tar.TypeReg || h.Typeflag == tar.TypeCont:
			if h.Size > size-e.offset {
				return nil, damaged("it ends inside the member %q", h.Name)
			}
			e.Size, x.end = h.Size, roundUp(e.offset+h.Size)
		case h.Typeflag == tar.TypeDir:
			e.Mode |= fs.ModeDir
		case h.Typeflag == tar.TypeSymlink:
			e.Mode, e.Link = e.Mode|fs.ModeSymlink, h.Linkname
		case h.Typeflag == tar.TypeLink:
			first := x.byName[tidy(h.Linkname)]
			if first == nil {
				return nil, damaged("%q is a hard link to %q, which is no earlier member", h.Name, h.Linkname)
			}
			e.offset, e.Size, e.Mode, e.Link = first.offset, first.Size, first.Mode, first.Link
		default:
			e.Mode |= fs.ModeIrregular
		}
		if err := x.add(e); err != nil {
			return nil, err
		}
	}
	return x, nil
}

// checkEmpty tells an archive without members from some other file that begins
// with zeros, which an append would destroy.
func checkEmpty(r io.ReaderAt, size, end int64) error {
	const emptyTar = 20 * block
	if end > 0 {
		return nil
	}
	all, err := readLast(r, size, min(size, emptyTar))
	if err == nil && (size > emptyTar || !isZero(all)) {
		return ErrFormat
	}
	return err
}

func isZero(b []byte) bool { return len(bytes.TrimLeft(b, "\x00")) == 0 }

// cutShort classifies a parser's error. Those of the storage stay as they are.
func cutShort(err error) error {
	if _, ok := errors.AsType[storageError](err); ok {
		return err
	}
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return damaged("it ends too early")
	}
	return damaged("%v", err)
}

func scanZip(r io.ReaderAt, size int64) (*index, error) {
	z, err := zip.NewReader(r, size)
	if err != nil && !errors.Is(err, zip.ErrInsecurePath) {
		return nil, cutShort(err)
	}
	x := newIndex()
	for _, f := range z.File {
		// Some tools for Windows write its own separator.
		name := f.Name
		if f.CreatorVersion>>8 == 0 {
			name = strings.ReplaceAll(name, `\`, "/")
		}
		e := &entry{zipped: f, Member: Member{Name: tidy(name), Mode: f.Mode() & (fs.ModeType | fs.ModePerm), Modified: f.Modified}}
		switch {
		case f.Flags&1 != 0:
			return nil, fmt.Errorf("%w: the member %q is encrypted", errors.ErrUnsupported, f.Name)
		case strings.HasSuffix(name, "/") || e.Mode.IsDir():
			if e.Mode |= fs.ModeDir; e.Name == "" {
				continue
			}
		case e.Mode&fs.ModeSymlink != 0:
			text, err := readAtMost(f.Open, maxName)
			if err != nil {
				return nil, err
			}
			e.Link = string(text)
		default:
			e.Size = int64(f.UncompressedSize64)
		}
		if err := x.add(e); err != nil {
			return nil, err
		}
	}
	return x, nil
}

// gunzip expands a gzipped tar file into memory, since it has no other way in.
func gunzip(r io.ReaderAt, size int64) ([]byte, error) {
	data, err := readAtMost(func() (io.ReadCloser, error) { return openGzip(io.NewSectionReader(r, 0, size)) }, cacheSize)
	if len(data) > cacheSize {
		return nil, fmt.Errorf("a gzipped archive may expand to the limit of %d MiB, and this one goes past it: run gunzip on it first", cacheSize>>20)
	}
	return data, err
}

// paddedGzip reads gzip streams up to the end or, as gzip does, up to the zeros
// with which a tar that writes to a pipe or a tape fills its last block.
type paddedGzip struct {
	*gzip.Reader
	source *bufio.Reader
}

func openGzip(r io.Reader) (io.ReadCloser, error) {
	source := bufio.NewReader(r)
	z, err := gzip.NewReader(source)
	return paddedGzip{z, source}, err
}

func (z paddedGzip) Read(p []byte) (int, error) {
	z.Multistream(false) // Reset undoes it
	n, err := z.Reader.Read(p)
	if !errors.Is(err, io.EOF) {
		return n, err
	}
	next, err := z.source.Peek(1)
	switch {
	case err != nil:
		return n, err
	case next[0] == 0:
		return n, io.EOF
	}
	return n, z.Reset(z.source)
}

// readAtMost returns up to limit+1 bytes, so that the caller can tell that there were too many.
func readAtMost(open func() (io.ReadCloser, error), limit int64) ([]byte, error) {
	r, err := open()
	if err != nil {
		return nil, cutShort(err)
	}
	defer r.Close()
	data, err := io.ReadAll(io.LimitReader(r, limit+1))
	if err != nil {
		return nil, cutShort(err)
	}
	return data, nil
}

package storagetest

import (
	"bytes"
	"io/fs"
	"math"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/collio/collio/storage"
)

func (s *suite) endOfFile() {
	f := s.create("a", "01234")
	for _, c := range []struct {
		file []storage.Extent
		want string
	}{
		{extents(0, 10), "01234....."},
		{extents(5, 2), ".."},
		{extents(1<<40, 2), ".."},
		{extents(0, 1, 2, 1, 4, 1, 6, 1), "024."},
		{extents(3, 3, 0, 2), "34..."},     // stops, though the second extent is there
		{extents(3, 2, 0, 2), "3401"},      // reaching the end is not passing it
		{extents(0, 1, 99, 0, 1, 1), "01"}, // an empty extent has no byte past the end
	} {
		buffer := bytes.Repeat([]byte("."), len(c.want))
		n := s.read(f, storage.IOD{Memory: [][]byte{buffer[:1], buffer[1:]}, File: c.file})
		s.Equal(c.want, string(buffer), "%v", c.file)
		s.Equal(len(strings.TrimRight(c.want, ".")), n, "%v", c.file)
	}
	s.write(f, storage.IOD{})
	s.write(f, whole(nil, 99))
	s.Equal("01234", s.content(f), "an empty write must not grow the file")
}

func (s *suite) badDescriptors() {
	f := s.create("a", "kept")
	for _, file := range [][]storage.Extent{
		nil, extents(0, 1), extents(0, 3), extents(0, 1, -1, 1), extents(0, 3, 0, -1),
		extents(0, 1, math.MaxInt64, 1), extents(0, math.MaxInt64, 0, math.MaxInt64, 0, 4),
	} {
		d := storage.IOD{Memory: [][]byte{[]byte("xx")}, File: file}
		_, err := f.WriteList(s.ctx, d)
		s.ErrorIs(err, fs.ErrInvalid, "%v", file)
		_, err = f.ReadList(s.ctx, d)
		s.ErrorIs(err, fs.ErrInvalid, "%v", file)
	}
	s.ErrorIs(f.Truncate(s.ctx, -1), fs.ErrInvalid)
	s.ErrorIs(storage.Preallocate(s.ctx, f, -1), fs.ErrInvalid)
	s.Equal("kept", s.content(f))
}

// longLists passes more entries on each side than one system call takes.
func (s *suite) longLists() {
	const entries, each = 3000, 3
	data, back := make([]byte, entries*each), make([]byte, entries*each)
	for i := range data {
		data[i] = byte(i%251 + 1)
	}
	f := s.open("a", creating)
	s.write(f, storage.IOD{Memory: slices.Collect(slices.Chunk(data, each)), File: extents(0, entries*each)})
	s.Equal(string(data), s.content(f))

	var adjacent []storage.Extent
	for i := range int64(entries) {
		adjacent = append(adjacent, extents(i*each, each)...)
	}
	s.Equal(len(back), s.read(f, storage.IOD{Memory: slices.Collect(slices.Chunk(back, 2)), File: adjacent}))
	s.Equal(data, back)
}

func (s *suite) largeOffsets() {
	if s.maxSize <= 1<<40 {
		s.t.Skip("the backend holds no sparse files")
	}
	f := s.open("a", creating)
	edges := extents(1<<31-1, 2, 1<<32-1, 2, 1<<40-1, 2)
	s.write(f, storage.IOD{Memory: [][]byte{[]byte("abc"), []byte("def")}, File: edges})
	s.EqualValues(int64(1<<40+1), s.size(f))
	for i, want := range []string{"\x00ab\x00", "\x00cd\x00", "\x00ef"} {
		back := []byte("....")
		n := s.read(f, storage.IOD{Memory: [][]byte{back[:2], back[2:]}, File: extents(edges[i].Offset-1, 4)})
		s.Equal(want, string(back[:n]))
	}
	s.NoError(f.Truncate(s.ctx, 1<<32))
	s.EqualValues(int64(1<<32), s.size(f))
}

// concurrent interleaves writers within blocks, over two handles of one file,
// or over one if it changes by versions.
func (s *suite) concurrent() {
	const writers, slots, slot = 8, 200, 5
	files := slices.Repeat([]storage.File{s.open("a", creating)}, 2)
	if !files[0].Traits().Joint {
		files[1] = s.open("a", creating)
	}
	var group errgroup.Group
	var row string
	for w := range int64(writers) {
		mine := bytes.Repeat([]byte{byte('a' + w)}, slot)
		row += string(mine)
		group.Go(func() error {
			for i := range int64(slots) {
				if _, err := files[w%2].WriteList(s.ctx, whole(mine, (i*writers+w)*slot)); err != nil {
					return err
				}
			}
			return nil
		})
	}
	s.NoError(group.Wait())
	s.Equal(strings.Repeat(row, slots), s.content(files[0]))
}

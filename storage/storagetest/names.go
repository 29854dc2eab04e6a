package storagetest

import (
	"errors"
	"io/fs"
	"path"

	"github.com/collio/collio/storage"
)

// able skips the test if err says that the driver lacks an ability.
func (s *suite) able(err error) {
	s.t.Helper()
	if errors.Is(err, errors.ErrUnsupported) {
		s.t.Skip(err)
	}
	s.NoError(err)
}

func (s *suite) stat() {
	_, err := storage.Stat(s.ctx, s.prefix+"a")
	s.ErrorIs(err, fs.ErrNotExist)
	s.NoError(s.create("a", "12345").Close(s.ctx))
	info, err := storage.Stat(s.ctx, s.prefix+"a")
	s.NoError(err)
	s.Equal(path.Base(s.prefix+"a"), info.Name)
	s.EqualValues(5, info.Size)
	s.True(info.Mode.IsRegular())
}

// list returns the sizes in a directory, with -1 for a directory.
func (s *suite) list(dir string) map[string]int64 {
	s.t.Helper()
	found := map[string]int64{}
	for info, err := range storage.List(s.ctx, s.prefix+dir) {
		s.able(err)
		s.NotContains(found, info.Name)
		if found[info.Name] = info.Size; info.Mode.IsDir() {
			found[info.Name] = -1
		}
	}
	return found
}

func (s *suite) directories() {
	s.able(storage.Mkdir(s.ctx, s.prefix+"d"))
	s.ErrorIs(storage.Mkdir(s.ctx, s.prefix+"d"), fs.ErrExist)
	s.Empty(s.list("d"))
	s.NoError(storage.Mkdir(s.ctx, s.prefix+"d/e"))
	for _, name := range []string{"d/a", "d/b b", "d/e/c", "dd"} {
		s.NoError(s.create(name, name).Close(s.ctx))
	}
	s.Equal(map[string]int64{"a": 3, "b b": 5, "e": -1}, s.list("d"))
	info, err := storage.Stat(s.ctx, s.prefix+"d/e")
	s.NoError(err)
	s.True(info.Mode.IsDir())
	for _, err := range storage.List(s.ctx, s.prefix+"d") {
		s.NoError(err)
		break // a listing may be left early
	}

	s.Error(storage.RemoveDir(s.ctx, s.prefix+"d/e"), "the directory is not empty")
	s.Error(storage.Remove(s.ctx, s.prefix+"d/e"))
	s.Equal(map[string]int64{"c": 5}, s.list("d/e"))
	s.NoError(storage.Remove(s.ctx, s.prefix+"d/e/c"))
	s.NoError(storage.RemoveDir(s.ctx, s.prefix+"d/e"))
	for info, err := range storage.List(s.ctx, s.prefix+"d") {
		s.NoError(err)
		s.NoError(storage.Remove(s.ctx, s.prefix+"d/"+info.Name))
	}
	s.NoError(storage.RemoveDir(s.ctx, s.prefix+"d"))
	_, err = storage.Stat(s.ctx, s.prefix+"d")
	s.ErrorIs(err, fs.ErrNotExist)
}

func (s *suite) draft() {
	s.NoError(s.create("a", "the older one").Close(s.ctx))
	start := func(name string) storage.DraftFile {
		d, err := storage.Draft(s.ctx, s.prefix+name, storage.Options{})
		s.able(err)
		s.Zero(s.size(d))
		s.write(d, whole([]byte("new"), 0))
		s.NoError(d.Sync(s.ctx))
		return d
	}
	s.NoError(start("b").Close(s.ctx))
	_, err := storage.Open(s.ctx, s.prefix+"b", readOnly)
	s.ErrorIs(err, fs.ErrNotExist, "a draft that is not published leaves nothing")

	d := start("a")
	s.Equal("the older one", s.stored("a"))
	s.NoError(d.Publish(s.ctx))
	s.Equal("new", s.stored("a"))
	s.NoError(d.Close(s.ctx))
	s.Equal("new", s.stored("a"))
}

func (s *suite) copy() {
	source := s.create("a", "new")
	s.NoError(source.Sync(s.ctx))
	s.NoError(s.create("b", "the older one").Close(s.ctx))
	err := storage.Copy(s.ctx, s.prefix+"a", s.prefix+"b", storage.Options{})
	if errors.Is(err, errors.ErrUnsupported) {
		s.Equal("the older one", s.stored("b"))
		return
	}
	s.NoError(err)
	s.write(source, whole([]byte("N"), 0))
	s.NoError(source.Close(s.ctx))
	s.ErrorIs(storage.Copy(s.ctx, s.prefix+"missing", s.prefix+"b", storage.Options{}), fs.ErrNotExist)
	s.Equal("new", s.stored("b"), "the copy shares nothing with its source")
}

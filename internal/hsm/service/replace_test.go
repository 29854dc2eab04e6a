package service_test

import (
	"errors"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/collio/collio/internal/hsm/disk"
	"github.com/collio/collio/internal/hsm/hsmtest"
	"github.com/collio/collio/internal/hsm/service"
	"github.com/collio/collio/storage"
)

func TestFileThatIsReplacedCanAlwaysBeOpened(t *testing.T) {
	t.Parallel()
	s := hsmtest.Start(t, hsmtest.Options{Simulated: true})
	c := s.Client()
	putFile(t, c, "/empty", nil, striped(1, 0))
	putFile(t, c, "/f", nil, striped(1, 0))
	var done atomic.Bool
	var readers errgroup.Group
	for range 4 {
		readers.Go(func() (err error) {
			for err == nil && !done.Load() {
				_, err = fetch(c, "/f")
			}
			return err
		})
	}
	var err error
	for i := 0; i < hsmtest.Scale(20, 50, 200) && err == nil; i++ {
		err = c.Copy(background, "/empty", "/f", storage.Options{})
	}
	done.Store(true)
	require.NoError(t, errors.Join(err, readers.Wait()))
}

// watchedDisk calls reading before each read of a file.
type watchedDisk struct {
	disk.FS
	reading func()
}

type watchedFile struct {
	disk.File
	reading func()
}

func (d watchedDisk) OpenFile(name string, flag int) (disk.File, error) {
	f, err := d.FS.OpenFile(name, flag)
	return watchedFile{f, d.reading}, err
}

func (f watchedFile) ReadAt(b []byte, offset int64) (int, error) {
	f.reading()
	return f.File.ReadAt(b, offset)
}

func TestCopyOfAFileThatIsResizedFails(t *testing.T) {
	t.Parallel()
	var once atomic.Pointer[func()]
	s := hsmtest.Start(t, hsmtest.Options{Simulated: true, DiskOnly: true, Server: func(o *service.Options) {
		o.Disk = watchedDisk{o.Disk, func() {
			if f := once.Swap(nil); f != nil {
				(*f)()
			}
		}}
	}})
	c := s.Client()
	putFile(t, c, "/target", []byte("old"), striped(1, 0))
	f := openPath(t, c, "/source", striped(1, 0))
	require.NoError(t, writeAt(f, []byte("data"), 0))
	for _, size := range []int64{4, 1000} {
		require.NoError(t, f.Truncate(background, 100))
		once.Store(new(func() { assert.NoError(t, f.Truncate(background, size)) }))
		require.ErrorIs(t, c.Copy(background, "/source", "/target", storage.Options{}), syscall.EAGAIN)
		mustHold(t, c, "/target", []byte("old"))
	}
}

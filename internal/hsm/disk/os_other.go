//go:build !linux

package disk

import (
	"errors"
	"io/fs"

	"golang.org/x/sys/unix"
)

func (f osFile) PunchHole(_, _ int64) error {
	return &fs.PathError{Op: "punch", Path: f.Name(), Err: errors.ErrUnsupported}
}

func (osFile) Reserve(_, _ int64) {}

func (osFile) WriteBack(_, _ int64) {}

func blockUnit(s *unix.Statfs_t) uint64 { return uint64(s.Bsize) }

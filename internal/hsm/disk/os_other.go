//go:build !linux

package disk

import (
	"errors"
	"io/fs"
)

func (f osFile) PunchHole(_, _ int64) error {
	return &fs.PathError{Op: "punch", Path: f.Name(), Err: errors.ErrUnsupported}
}

func (osFile) Reserve(_, _ int64) {}

func (osFile) WriteBack(_, _ int64) {}

//go:build !linux

package shm

import "errors"

// CreateSegment fails: without fallocate a mapping cannot be promised its pages,
// so processes use messages for everything.
func CreateSegment(int) (Segment, error) { return Segment{}, errors.ErrUnsupported }

// MapSegment is never called, since there is no segment.
func MapSegment(Segment, int) (*Memory, error) { return nil, errors.ErrUnsupported }

//go:build !linux

package fabric

import "errors"

// Without fallocate a mapping cannot be promised its pages, so processes share
// no memory here and use messages for everything.

func createSegment(int) (segment, error) { return segment{}, errors.ErrUnsupported }

func mapSegment(segment, int) (*memory, error) { return nil, errors.ErrUnsupported }

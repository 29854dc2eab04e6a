package storagetest

import (
	"bytes"
	"fmt"
	"runtime"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/collio/collio/storage"
)

// rewrites has three writers share every word of a file: two that sieve, on one
// handle and on two, and one that writes plainly.
func (s *suite) rewrites() {
	const words, rounds = 32, 30
	first := s.create("a", "")
	if _, can := first.(storage.Rewriter); !can || !first.Traits().Rewritable {
		return
	}
	second := s.open("a", storage.Options{Read: true, Write: true})
	for _, handles := range [][3]storage.File{{first, first, first}, {first, second, second}, {second, second, first}} {
		var writers errgroup.Group
		var sieved atomic.Int64
		s.NoError(first.Truncate(s.ctx, 0))
		for column, f := range handles {
			writers.Go(func() error {
				for round := byte(1); round <= rounds; round++ {
					done, err := s.writeColumn(f, column, words, round)
					if err != nil {
						return err
					} else if done {
						sieved.Add(1)
					}
				}
				return nil
			})
		}
		s.NoError(writers.Wait())
		s.Equal(bytes.Repeat([]byte{rounds}, 3*words), []byte(s.content(first)))
		s.Positive(sieved.Load())
	}
}

// writeColumn sets every third byte, once it has seen that they have the value before.
func (s *suite) writeColumn(f storage.File, column, words int, value byte) (sieved bool, err error) {
	d := storage.IOD{Memory: [][]byte{make([]byte, words)}}
	for word := range words {
		d.File = append(d.File, storage.Extent{Offset: int64(3*word + column), Length: 1})
	}
	if _, err := f.ReadList(s.ctx, d); err != nil {
		return false, err
	}
	if !bytes.Equal(d.Memory[0], bytes.Repeat([]byte{value - 1}, words)) {
		return false, fmt.Errorf("a write of %d to column %d was undone: %v", value-1, column, d.Memory[0])
	}
	if image := make([]byte, 3*words); column < 2 {
		sieved, err = storage.Rewrite(s.ctx, f, storage.Patch{Image: image, Pieces: int64(words), Apply: func() error {
			runtime.Gosched()
			for _, e := range d.File {
				image[e.Offset] = value
			}
			return nil
		}})
	}
	if !sieved && err == nil {
		d.Memory[0] = bytes.Repeat([]byte{value}, words)
		_, err = f.WriteList(s.ctx, d)
	}
	return sieved, err
}

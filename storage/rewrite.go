package storage

import "context"

// Patch is a change to many small pieces of one range of a file.
type Patch struct {
	// Image is scratch memory for the range, which starts at Offset.
	Offset int64
	Image  []byte
	// Apply is called once Image holds what the file does, with zeros past its
	// end. It changes the pieces, and must not use the file. Its error is returned.
	Apply func() error
	// Pieces is about how many there are. The driver waits for other writers no
	// longer than it would take to write them one by one.
	Pieces int64
}

// Rewriter is a [File] that can keep other writers out of a range while it is
// read, changed and written back.
type Rewriter interface {
	// Rewrite does what the function [Rewrite] promises.
	Rewrite(ctx context.Context, p Patch) (done bool, err error)
}

// Rewrite carries out p by reading its range and writing it back whole, which
// is called sieving. It undoes no write that is made meanwhile through any
// handle of this driver, in any job. Where the driver cannot be sure of that,
// it changes nothing and reports false, and the caller writes a list instead.
func Rewrite(ctx context.Context, f File, p Patch) (done bool, err error) {
	if r, ok := f.(Rewriter); ok {
		return r.Rewrite(ctx, p)
	}
	return false, nil
}

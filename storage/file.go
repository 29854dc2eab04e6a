package storage

import "context"

// File is an open file. It is safe for concurrent use, and keeps no slice after
// a call returns. It has no position and buffers nothing that another File of
// the same name would miss, unless it is [Joint]. After Close, every call fails with [io/fs.ErrClosed].
type File interface {
	// ReadList fills d.Memory from d.File. Holes read as zeros. It stops with a
	// nil error at the first byte that lies past the end of the file, even if
	// later extents lie inside it, and leaves the rest of d.Memory untouched.
	ReadList(ctx context.Context, d IOD) (IOR, error)

	// WriteList moves all of d, growing the file if need be, or returns an
	// error. It changes no byte outside d.File, and never changes d.Memory.
	WriteList(ctx context.Context, d IOD) (IOR, error)

	// Size returns the length of the file in bytes.
	Size(ctx context.Context) (int64, error)

	// Truncate cuts the file to size bytes, or extends it with zeros.
	Truncate(ctx context.Context, size int64) error

	// Sync returns once earlier writes are on stable storage.
	Sync(ctx context.Context) error

	// Close waits for calls in progress and releases the file. It does so even
	// if ctx is done.
	Close(ctx context.Context) error

	// Traits describes the backend. It is cheap, and its result never changes.
	Traits() Traits
}

// Traits tells the layers above what a backend's calls cost.
type Traits struct {
	// BlockSize is the unit to which file domains are aligned.
	BlockSize int64
	// Stripes, if positive, says that byte x lives on device (x/BlockSize) % Stripes.
	Stripes int
	// StageSize is the size of transfer that suits the backend.
	StageSize int64
	// ReadGap and WriteGap are the cost of one more extent, as the number of
	// bytes that could be moved in that time. Smaller holes are worth sieving over.
	ReadGap, WriteGap int64
	// Cached means that calls are memory copies, bound by the processor and not
	// by latency.
	Cached bool
	// Readable means that ReadList works. A driver may allow it on a file that
	// was opened only for writing, for the sake of read-modify-write.
	Readable bool
	// Rewritable means that the file is a [Rewriter], which declines only while
	// others are in its way.
	Rewritable bool
	// Contended means that hosts which write to one block take turns at a lock
	// on it, so that a block should have one writer.
	Contended bool
	// Solitary means that a host is several times faster while no other has used the file.
	Solitary bool
	// Direct means that data bypasses the host's cache where [Options] asked for that.
	Direct bool
	// Identity, unless 0, tells the file from others of its file system, on every host.
	Identity uint64
	// Private means that only this process sees the file.
	Private bool
	// Tape means that the data may have to come from, or go to, a tape.
	Tape bool
	// Stripable means that the driver lays a new file out as [Options] asks.
	Stripable bool
	// Joint means that the file changes only by whole versions: see [Joint].
	Joint bool
	// Modelled means that calls last as long as a model says, so times taken on
	// this file must be labelled as modelled.
	Modelled bool
}

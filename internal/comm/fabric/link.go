package fabric

// MaxFrame is the longest frame that a link has to carry.
const MaxFrame = headerSize + MaxInline

// Link connects the processes of a world. No method waits for another process,
// and none but Abort is called concurrently. A link that breaks ends the job.
type Link interface {
	// Post sends a copy of header and data as one frame. Frames from one rank
	// to another arrive in order.
	Post(to int, header, data []byte)

	// Start begins to move data, in place, to or from a
	// peer. The two sides are paired by ticket, and the sender starts first.
	// Poll reports t when both have started, and data is no longer in use.
	Start(t *Transfer, sending bool, peer int, ticket uint64, data []byte)

	// Poll makes progress and reports something that has happened, if anything.
	Poll() (Event, bool)

	// Busy reports whether anything posted or started still needs polling.
	Busy() bool

	// Abort prints message and ends every process of the job.
	Abort(message string)
}

// Event is the end of a started transfer, or else a frame that has arrived.
type Event struct {
	Done  *Transfer
	From  int
	Frame []byte // good until the next Poll
}

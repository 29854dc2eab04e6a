package storage

import "context"

// Joint is a [File] that cannot be changed in place, such as an S3 object. Its
// [Traits] say so. Writes go to a next version, which the handle reads back and
// nobody else sees until Sync or Close publishes it, all at once. A handle
// without changes publishes nothing, and after Sync reads the latest version.
// A file that Open creates need not exist for others before it is published, so
// an exclusive create may fail as late as that.
//
// The handle holds the whole state of the next version, and is called its
// owner. So that the bulk of the data need not pass through it, helpers in other
// processes write for it:
//
//	ticket := owner.Ticket()
//	helper := Open(name, Options{Write: true, Ticket: ticket})
//	helper.WriteList(...)    // stores each unit (a part, a chunk) that becomes whole
//	for r := helper.Receipt(); len(r) > 0; r = helper.Receipt() {
//		owner.Accept(r)      // the stored units, and the bytes that are left over
//	}
//
// A helper takes only WriteList, Receipt, Traits, and Close or Discard, which
// both drop what is in no receipt. It never reads the file and never publishes.
// It may go on writing after a receipt, for as long as its ticket is good.
//
// A ticket is good until the owner's next ReadList, Truncate, Preallocate, Sync,
// Close or Discard, and callers have all receipts accepted before any of these.
// The owner's WriteList, Size, Ticket and Accept may run while helpers write.
type Joint interface {
	File

	// Ticket returns what a helper is opened with. It returns the same bytes for
	// as long as helpers that were opened with them can go on, and is then cheap.
	Ticket(ctx context.Context) ([]byte, error)

	// Receipt takes some of a helper's writes from it, or returns no bytes if
	// none is left. A receipt holds no more than about 16 MiB.
	Receipt(ctx context.Context) ([]byte, error)

	// Accept makes the writes in a receipt the owner's, as if it made them now:
	// they replace what it has for those bytes, and may grow the file. A helper's
	// receipts are accepted in order.
	Accept(ctx context.Context, receipt []byte) error

	// Discard is Close, but it drops what has not been published.
	Discard(ctx context.Context) error
}

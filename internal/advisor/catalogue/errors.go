package catalogue

import (
	"errors"
	"fmt"

	"modernc.org/sqlite"
	sqlite3 "modernc.org/sqlite/lib"
)

// ErrUnknown matches the errors for what the catalogue does not hold, which is
// everything if there is no catalogue.
var ErrUnknown = errors.New("not in the catalogue")

// damage is a row that makes no sense.
type damage struct{ error }

// code returns SQLite's primary result code, or 0.
func code(err error) int {
	if e, ok := errors.AsType[*sqlite.Error](err); ok {
		return e.Code() & 0xff
	}
	return 0
}

func (c *Catalogue) explain(err error) error {
	switch n := code(err); {
	case err == nil:
		return nil
	case n == sqlite3.SQLITE_BUSY: // which SQLite also makes of ENOLCK
		return fmt.Errorf("catalogue %s is locked by another process, or its file system gives no locks: %w (try again, or set %s to another file)", c.path, err, Variable)
	case n == sqlite3.SQLITE_IOERR || n == sqlite3.SQLITE_FULL || n == sqlite3.SQLITE_READONLY || n == sqlite3.SQLITE_CANTOPEN:
		return fmt.Errorf("catalogue %s: %w (it needs a writable directory, free space and fcntl locks; %s names another file)", c.path, err, Variable)
	case n == sqlite3.SQLITE_CORRUPT || n == sqlite3.SQLITE_NOTADB || n == sqlite3.SQLITE_ERROR || errors.As(err, new(damage)):
		return fmt.Errorf("catalogue %s is damaged: %w (delete it, and run collio calibrate again)", c.path, err)
	}
	return fmt.Errorf("catalogue %s: %w", c.path, err)
}

// Package catalogue keeps what the advisor knows in one SQLite file: the costs
// of backends, datasets and their patterns, advice, and past runs.
//
// The file has a rollback journal, because a write-ahead log does not work on
// the network file systems that hold most clusters' home directories. Any
// number of processes may use it at once.
package catalogue

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"runtime"
	"time"

	"modernc.org/sqlite"
	sqlite3 "modernc.org/sqlite/lib"
)

const (
	// Variable is the environment variable that names another catalogue.
	Variable = "COLLIO_CATALOGUE"
	// Version is the version of the format, kept as SQLite's user_version.
	Version = 1

	applicationID = 0x436f6c6c // "Coll"
	// patience is how long a call waits for other processes, if its context lets it.
	patience = 30 * time.Second
	// SQLite's own waits, in milliseconds, which no context can end. While a commit
	// waits, it keeps new readers out; once it gives up, they come in again. So it
	// has to outlast one read on a slow file system, or readers could starve it.
	readerWait, writerWait = 20, 2000
)

const schema = `
CREATE TABLE backends (key TEXT PRIMARY KEY, calibrated INTEGER NOT NULL, model TEXT NOT NULL) STRICT;
CREATE TABLE datasets (
	name TEXT PRIMARY KEY, shape TEXT NOT NULL, element INTEGER NOT NULL, storage TEXT NOT NULL, access TEXT NOT NULL
) STRICT;
CREATE TABLE advice (
	name TEXT NOT NULL, access TEXT NOT NULL, ranks INTEGER NOT NULL, processes INTEGER NOT NULL, writing INTEGER NOT NULL,
	backend TEXT NOT NULL, hints TEXT NOT NULL, UNIQUE (name, access, ranks, processes, writing)
) STRICT;
CREATE TABLE runs (
	name TEXT NOT NULL, began INTEGER NOT NULL, ranks INTEGER NOT NULL, bytes_read INTEGER NOT NULL,
	bytes_written INTEGER NOT NULL, seconds REAL NOT NULL, hints TEXT NOT NULL, PRIMARY KEY (name, began)
) STRICT;`

// ErrUnknown matches the errors for what the catalogue does not hold, which is
// everything if there is no catalogue.
var ErrUnknown = errors.New("not in the catalogue")

// Catalogue is an open catalogue. It is safe for concurrent use.
type Catalogue struct {
	path string
	db   *sql.DB // nil: there is no catalogue yet, and it was opened to read
}

// Path returns where the user's catalogue is, or would be.
func Path() (string, error) {
	if path := os.Getenv(Variable); path != "" {
		return filepath.Abs(path)
	}
	dir := os.Getenv("XDG_DATA_HOME")
	if !filepath.IsAbs(dir) { // the specification says to ignore a relative one
		home, err := os.UserHomeDir()
		if err != nil {
			return "", fmt.Errorf("there is no place for the catalogue: %w (set %s)", err, Variable)
		}
		if dir = filepath.Join(home, ".local", "share"); runtime.GOOS == "darwin" {
			dir = filepath.Join(home, "Library", "Application Support")
		}
	}
	return filepath.Abs(filepath.Join(dir, "collio", "catalogue.db"))
}

// Open opens the user's catalogue. Only with write is a missing one created.
func Open(ctx context.Context, write bool) (*Catalogue, error) {
	path, err := Path()
	if err != nil {
		return nil, err
	}
	return OpenAt(ctx, path, write)
}

// OpenAt is Open for the catalogue at an absolute path.
func OpenAt(ctx context.Context, path string, write bool) (*Catalogue, error) {
	c := &Catalogue{path: path}
	// A reader opens for writing too where it may, to roll back after a crash.
	mode := "rw"
	info, err := os.Stat(path)
	switch missing := errors.Is(err, fs.ErrNotExist); {
	case missing && !write:
		return c, nil
	case missing:
		mode, err = "rwc", os.MkdirAll(filepath.Dir(path), 0o700)
	case err == nil && !info.Mode().IsRegular():
		err = errors.New("it is not a regular file")
	}
	if err != nil {
		return nil, c.explain(err)
	}
	wait := readerWait
	if write {
		wait = writerWait
	}
	address := url.URL{Scheme: "file", Path: path, RawQuery: fmt.Sprintf("_txlock=immediate&_busy_timeout=%d&mode=%s", wait, mode)}
	if c.db, err = sql.Open("sqlite", address.String()); err != nil {
		return nil, c.explain(err)
	}
	c.db.SetMaxOpenConns(1)
	var empty bool
	err = c.retry(ctx, func() (err error) {
		empty, err = checkVersion(ctx, c.db)
		return err
	})
	if err == nil && empty && write {
		err = c.update(ctx, func(tx *sql.Tx) error { return create(ctx, tx) })
	}
	if err != nil {
		return nil, errors.Join(err, c.Close())
	}
	if empty && !write {
		return &Catalogue{path: path}, c.Close()
	}
	return c, nil
}

type querier interface {
	QueryRowContext(ctx context.Context, query string, arguments ...any) *sql.Row
}

func checkVersion(ctx context.Context, q querier) (empty bool, err error) {
	var id, version, tables int
	err = q.QueryRowContext(ctx, `SELECT application_id, user_version, (SELECT count(*) FROM sqlite_schema)
		FROM pragma_application_id, pragma_user_version`).Scan(&id, &version, &tables)
	switch {
	case err != nil:
		return false, err
	case id == 0 && tables == 0:
		return true, nil
	case id != applicationID:
		return false, fmt.Errorf("it is another program's database (set %s to another file)", Variable)
	case version != Version:
		return false, fmt.Errorf("it has format version %d, and this program reads version %d (use a newer Collio, or set %s to another file)", version, Version, Variable)
	}
	return false, nil
}

func create(ctx context.Context, tx *sql.Tx) error {
	if empty, err := checkVersion(ctx, tx); !empty { // another process was faster
		return err
	}
	_, err := tx.ExecContext(ctx, fmt.Sprintf("%s PRAGMA application_id = %d; PRAGMA user_version = %d", schema, applicationID, Version))
	return err
}

// Close releases the catalogue.
func (c *Catalogue) Close() error {
	if c.db == nil {
		return nil
	}
	return c.db.Close()
}

// Path returns the catalogue's file.
func (c *Catalogue) Path() string { return c.path }

// retry repeats step while another process has the file locked.
func (c *Catalogue) retry(ctx context.Context, step func() error) error {
	for began := time.Now(); ; time.Sleep(time.Millisecond) {
		err := step()
		if code(err) != sqlite3.SQLITE_BUSY || ctx.Err() != nil || time.Since(began) > patience {
			return c.explain(err)
		}
	}
}

// update runs change in one transaction.
func (c *Catalogue) update(ctx context.Context, change func(*sql.Tx) error) error {
	if c.db == nil {
		return c.explain(fs.ErrNotExist)
	}
	return c.retry(ctx, func() error {
		tx, err := c.db.BeginTx(ctx, nil)
		if err != nil {
			return err
		}
		if err := change(tx); err != nil {
			_ = tx.Rollback() // the first error is the cause
			return err
		}
		return tx.Commit()
	})
}

// selectAll returns what scan makes of each row of a query.
func selectAll[T any](ctx context.Context, c *Catalogue, scan func(*sql.Rows) (T, error), query string, arguments ...any) (all []T, err error) {
	if c.db == nil {
		return nil, nil
	}
	err = c.retry(ctx, func() error {
		rows, err := c.db.QueryContext(ctx, query, arguments...)
		if err != nil {
			return err
		}
		defer rows.Close()
		for all = nil; rows.Next(); {
			one, err := scan(rows)
			if err != nil {
				return damage{err}
			}
			all = append(all, one)
		}
		return rows.Err()
	})
	return all, err
}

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

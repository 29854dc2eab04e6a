// Package catalogue keeps what the advisor knows in one SQLite file: the costs
// of backends, datasets and their patterns, advice, and past runs.
//
// The file has a rollback journal, because a write-ahead log does not work on
// the network file systems that hold most clusters' home directories. Any
// number of processes may use it at once.
package catalogue

import (
	"cmp"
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
)

const (
	// Variable is the environment variable that names another catalogue.
	Variable = "COLLIO_CATALOGUE"
	// Version is the version of the format, kept as SQLite's user_version.
	Version = 1

	applicationID = 0x436f6c6c // "Coll"
	// patience is how long a statement waits for other processes, unless its context
	// ends first. A commit that waits keeps new readers out, so they cannot starve it.
	patience = 30 * time.Second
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
	// A transaction takes its write lock at once. Asked for after a read, the lock
	// would be refused without a wait, since the wait could be a deadlock.
	address := url.URL{Scheme: "file", Path: path, RawQuery: fmt.Sprintf("_txlock=immediate&_busy_timeout=%d&mode=%s", patience.Milliseconds(), mode)}
	if c.db, err = sql.Open("sqlite", address.String()); err != nil {
		return nil, c.explain(err)
	}
	c.db.SetMaxOpenConns(1)
	empty, err := checkVersion(ctx, c.db)
	if err = c.explain(err); err == nil && empty && write {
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

// update runs change in one transaction.
func (c *Catalogue) update(ctx context.Context, change func(*sql.Tx) error) error {
	if c.db == nil {
		return c.explain(fs.ErrNotExist)
	}
	tx, err := c.db.BeginTx(ctx, nil)
	if err != nil {
		return c.explain(err)
	}
	if err := change(tx); err != nil {
		_ = tx.Rollback() // the first error is the cause
		return c.explain(err)
	}
	return c.explain(tx.Commit())
}

// selectAll returns what scan makes of each row of a query.
func selectAll[T any](ctx context.Context, c *Catalogue, scan func(*sql.Rows) (T, error), query string, arguments ...any) (all []T, err error) {
	if c.db == nil {
		return nil, nil
	}
	rows, err := c.db.QueryContext(ctx, query, arguments...)
	if err != nil {
		return nil, c.explain(err)
	}
	defer rows.Close()
	for rows.Next() {
		one, err := scan(rows)
		if err != nil { // a context that ends closes the rows, and that is no damage
			return nil, c.explain(cmp.Or[error](ctx.Err(), damage{err}))
		}
		all = append(all, one)
	}
	return all, c.explain(rows.Err())
}

// selectOne is selectAll for at most one row. Without one, it returns missing.
func selectOne[T any](ctx context.Context, c *Catalogue, scan func(*sql.Rows) (T, error), missing error, query string, arguments ...any) (one T, err error) {
	found, err := selectAll(ctx, c, scan, query, arguments...)
	if err != nil || len(found) == 0 {
		return one, cmp.Or(err, missing)
	}
	return found[0], nil
}

package catalogue

import (
	"context"
	"database/sql"
	"encoding/json"
	"fmt"
	"time"

	"github.com/collio/collio/internal/advisor/spread"
)

// keptRuns is how many runs of each dataset are kept, the latest.
const keptRuns = 100

// maxName is far below the 50,000 bytes past which SQLite refuses a pattern, and
// with it every query that looks at the pattern's row.
const maxName = 8192

func checkName(name string) error {
	if len(name) > maxName {
		return fmt.Errorf("the name %.60q… has over %d bytes, which is too long for the catalogue", name, maxName)
	}
	return nil
}

// matching selects the rows for the file ?1. A row's name may have wildcards,
// and the most specific comes first.
const (
	matching = "(name = ?1 OR ?1 GLOB name)"
	specific = "name = ?1 DESC, length(name) DESC"
)

// Dataset is an array in a file, or in each of the files that Name matches.
type Dataset struct {
	Name    string `json:"name"` // canonical; * ? and [] are wildcards
	Shape   []int  `json:"shape"`
	Element int    `json:"element"` // bytes
	// Storage is how the array lies in the file, and Access how it was last
	// declared to be used.
	Storage spread.Pattern `json:"storage"`
	Access  spread.Pattern `json:"access"`
}

// PutDataset records a dataset. If that changes its shape or its storage, the
// advice for it is dropped.
func (c *Catalogue) PutDataset(ctx context.Context, d Dataset) error {
	if err := checkName(d.Name); err != nil {
		return err
	}
	row := []any{d.Name, spread.FormatShape(d.Shape), d.Element, d.Storage.String(), d.Access.String()}
	return c.update(ctx, func(tx *sql.Tx) error {
		_, err := tx.ExecContext(ctx, `DELETE FROM advice WHERE name = ?1 AND EXISTS
			(SELECT 1 FROM datasets WHERE name = ?1 AND (shape, element, storage) != (?2, ?3, ?4))`, row[:4]...)
		if err == nil {
			_, err = tx.ExecContext(ctx, "REPLACE INTO datasets VALUES (?, ?, ?, ?, ?)", row...)
		}
		return err
	})
}

// Dataset returns the dataset in the file with a canonical name.
func (c *Catalogue) Dataset(ctx context.Context, name string) (Dataset, error) {
	found, err := selectAll(ctx, c, scanDataset, "SELECT * FROM datasets WHERE "+matching+" ORDER BY "+specific+" LIMIT 1", name)
	switch {
	case err != nil:
		return Dataset{}, err
	case len(found) == 0:
		return Dataset{}, fmt.Errorf("dataset %s is %w", name, ErrUnknown)
	}
	return found[0], nil
}

// Datasets returns every dataset.
func (c *Catalogue) Datasets(ctx context.Context) ([]Dataset, error) {
	return selectAll(ctx, c, scanDataset, "SELECT * FROM datasets ORDER BY name")
}

func scanDataset(rows *sql.Rows) (d Dataset, err error) {
	var shape, stored, access string
	if err = rows.Scan(&d.Name, &shape, &d.Element, &stored, &access); err == nil {
		d.Shape, err = spread.ParseShape(shape)
	}
	if err == nil {
		d.Storage, err = spread.ParseStorage(stored)
	}
	if err == nil {
		d.Access, err = spread.Parse(access)
	}
	return d, err
}

// Use is one way in which a file is opened.
type Use struct {
	Name      string // as in a Dataset
	Access    string // a pattern in its one spelling, or "" if none was declared
	Ranks     int
	Processes bool
	Writing   bool
}

// PutAdvice records the hints for a use.
func (c *Catalogue) PutAdvice(ctx context.Context, u Use, hints map[string]string) error {
	if err := checkName(u.Name); err != nil {
		return err
	}
	text, err := json.Marshal(hints)
	if err != nil {
		return err
	}
	backend := Key(u.Name)
	return c.update(ctx, func(tx *sql.Tx) error {
		_, err := tx.ExecContext(ctx, "REPLACE INTO advice VALUES (?, ?, ?, ?, ?, ?, ?)",
			u.Name, u.Access, u.Ranks, u.Processes, u.Writing, backend, string(text))
		return err
	})
}

// Advice returns the hints for a use. Without an access pattern, it returns the
// latest for any. Advice for processes serves goroutines that have none of their
// own, and the reverse.
func (c *Catalogue) Advice(ctx context.Context, u Use) (map[string]string, error) {
	scan := func(rows *sql.Rows) (hints map[string]string, err error) {
		var text []byte
		if err = rows.Scan(&text); err == nil {
			err = json.Unmarshal(text, &hints)
		}
		return hints, err
	}
	found, err := selectAll(ctx, c, scan, "SELECT hints FROM advice WHERE "+matching+
		" AND ?2 IN ('', access) AND (ranks, writing) = (?3, ?5) ORDER BY "+specific+", processes = ?4 DESC, rowid DESC LIMIT 1",
		u.Name, u.Access, u.Ranks, u.Processes, u.Writing)
	switch {
	case err != nil:
		return nil, err
	case len(found) == 0:
		return nil, fmt.Errorf("advice for %s is %w", u.Name, ErrUnknown)
	}
	return found[0], nil
}

// Run is one past opening of a file.
type Run struct {
	Name    string            `json:"name"`
	Began   time.Time         `json:"began"`
	Ranks   int               `json:"ranks"`
	Read    int64             `json:"bytes_read"`
	Written int64             `json:"bytes_written"`
	Seconds float64           `json:"total_s"` // that the slowest rank spent in Collio
	Hints   map[string]string `json:"hints"`   // in force
}

// AddRuns records runs. One that is there already is left as it is.
func (c *Catalogue) AddRuns(ctx context.Context, runs []Run) error {
	return c.update(ctx, func(tx *sql.Tx) error {
		names := map[string]bool{}
		for _, r := range runs {
			hints, err := json.Marshal(r.Hints)
			if err == nil {
				_, err = tx.ExecContext(ctx, "INSERT OR IGNORE INTO runs VALUES (?, ?, ?, ?, ?, ?, ?)",
					r.Name, r.Began.UnixNano(), r.Ranks, r.Read, r.Written, r.Seconds, string(hints))
			}
			if err != nil {
				return err
			}
			names[r.Name] = true
		}
		for name := range names {
			_, err := tx.ExecContext(ctx, `DELETE FROM runs WHERE name = ?1 AND began <=
				(SELECT began FROM runs WHERE name = ?1 ORDER BY began DESC LIMIT 1 OFFSET ?2)`, name, keptRuns)
			if err != nil {
				return err
			}
		}
		return nil
	})
}

// Runs returns the runs of the files that a name matches, oldest first.
func (c *Catalogue) Runs(ctx context.Context, name string) ([]Run, error) {
	scan := func(rows *sql.Rows) (r Run, err error) {
		var (
			began int64
			hints []byte
		)
		if err = rows.Scan(&r.Name, &began, &r.Ranks, &r.Read, &r.Written, &r.Seconds, &hints); err == nil {
			r.Began, err = time.Unix(0, began).UTC(), json.Unmarshal(hints, &r.Hints)
		}
		return r, err
	}
	return selectAll(ctx, c, scan, "SELECT * FROM runs WHERE name = ?1 OR name GLOB ?1 ORDER BY began", name)
}

// Forget removes the dataset, the advice and the runs that have exactly this
// name, and the backend if the name is its key.
func (c *Catalogue) Forget(ctx context.Context, name string) error {
	var removed int64
	err := c.update(ctx, func(tx *sql.Tx) error {
		removed = 0
		for _, rows := range []string{"datasets WHERE name = ?1", "advice WHERE ?1 IN (name, backend)", "runs WHERE name = ?1", "backends WHERE key = ?1"} {
			result, err := tx.ExecContext(ctx, "DELETE FROM "+rows, name)
			if err != nil {
				return err
			}
			n, _ := result.RowsAffected() // SQLite always knows
			removed += n
		}
		return nil
	})
	if err == nil && removed == 0 {
		return fmt.Errorf("%s is %w (collio advise --list shows what is)", name, ErrUnknown)
	}
	return err
}

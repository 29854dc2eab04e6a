package catalogue

import (
	"context"
	"database/sql"
	"encoding/json"
	"time"
)

// keptRuns is how many runs of each dataset are kept, the latest.
const keptRuns = 100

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

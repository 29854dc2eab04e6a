package catalogue

import (
	"context"
	"database/sql"
	"encoding/json"
	"fmt"
)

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
	missing := fmt.Errorf("advice for %s is %w", u.Name, ErrUnknown)
	return selectOne(ctx, c, scan, missing, "SELECT hints FROM advice WHERE "+matching+
		" AND ?2 IN ('', access) AND (ranks, writing) = (?3, ?5) ORDER BY "+specific+", processes = ?4 DESC, rowid DESC LIMIT 1",
		u.Name, u.Access, u.Ranks, u.Processes, u.Writing)
}

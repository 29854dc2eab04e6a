package catalogue

import (
	"context"
	"database/sql"
	"fmt"
)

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

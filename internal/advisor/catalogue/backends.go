package catalogue

import (
	"context"
	"database/sql"
	"encoding/json"
	"fmt"
	"time"

	"github.com/collio/collio/internal/advisor/cost"
)

// Backend is a calibrated backend.
type Backend struct {
	Key        string      `json:"backend"`
	Calibrated time.Time   `json:"calibrated"`
	Model      *cost.Model `json:"model"`
}

// PutBackend records a backend's costs, and drops the advice that came from its old ones.
func (c *Catalogue) PutBackend(ctx context.Context, b Backend) error {
	if err := b.Model.Check(); err != nil {
		return fmt.Errorf("the model of %s cannot be kept: %w", b.Key, err)
	}
	model, err := json.Marshal(b.Model)
	if err != nil {
		return err
	}
	return c.update(ctx, func(tx *sql.Tx) error {
		if _, err := tx.ExecContext(ctx, "DELETE FROM advice WHERE backend = ?", b.Key); err != nil {
			return err
		}
		_, err := tx.ExecContext(ctx, "REPLACE INTO backends VALUES (?, ?, ?)", b.Key, b.Calibrated.Unix(), string(model))
		return err
	})
}

// BackendOf returns the backend that holds the named file.
func (c *Catalogue) BackendOf(ctx context.Context, name string) (Backend, error) {
	key := Key(name)
	missing := fmt.Errorf("the costs of %s are %w (run collio calibrate %s)", key, ErrUnknown, name)
	return selectOne(ctx, c, scanBackend, missing, "SELECT * FROM backends WHERE key = ?", key)
}

// Backends returns every backend.
func (c *Catalogue) Backends(ctx context.Context) ([]Backend, error) {
	return selectAll(ctx, c, scanBackend, "SELECT * FROM backends ORDER BY key")
}

func scanBackend(rows *sql.Rows) (b Backend, err error) {
	var (
		calibrated int64
		model      []byte
	)
	if err := rows.Scan(&b.Key, &calibrated, &model); err != nil {
		return b, err
	}
	b.Calibrated, b.Model = time.Unix(calibrated, 0).UTC(), new(cost.Model)
	if err = json.Unmarshal(model, b.Model); err == nil {
		err = b.Model.Check()
	}
	if err != nil {
		return b, fmt.Errorf("the model of %.80q: %w", b.Key, err)
	}
	return b, nil
}

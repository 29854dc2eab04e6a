package catalogue

import (
	"context"
	"database/sql"
	"fmt"

	"github.com/collio/collio/internal/advisor/spread"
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
	missing := fmt.Errorf("dataset %s is %w", name, ErrUnknown)
	return selectOne(ctx, c, scanDataset, missing, "SELECT * FROM datasets WHERE "+matching+" ORDER BY "+specific+" LIMIT 1", name)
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

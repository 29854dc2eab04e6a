package predict

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/collio/collio/internal/advisor/cost"
	"github.com/collio/collio/internal/advisor/spread"
	"github.com/collio/collio/internal/hints"
	"github.com/collio/collio/internal/tools/bench"
)

// Description is a workload as a user types it, in flags or in a file.
type Description struct {
	// A pattern of the benchmark, of a Size; or an array of a Shape; or, with a
	// Size alone, a row of bytes that the ranks share in blocks.
	Pattern, Size               string
	Shape, Access, Storage, Box string
	Element                     int64 // 0: 8 bytes
}

// Array returns the array that d declares.
func (d Description) Array() (a Array, err error) {
	a.Element = cmp.Or(int(d.Element), bench.DefaultElement)
	var errs [4]error
	if d.Shape != "" {
		a.Shape, errs[0] = spread.ParseShape(d.Shape)
	}
	if d.Box != "" {
		a.Box, errs[1] = spread.ParseShape(d.Box)
	}
	if d.Access != "" {
		a.Access, errs[2] = spread.Parse(d.Access)
	}
	if d.Storage != "" {
		a.Storage, errs[3] = spread.ParseStorage(d.Storage)
	}
	return a, cmp.Or(errs[:]...)
}

// Workload returns what d describes, on some ranks.
func (d Description) Workload(r cost.Ranks) (*Workload, error) {
	a, err := d.Array()
	if err != nil {
		return nil, err
	}
	size := int64(bench.DefaultSize)
	if d.Size != "" {
		if size, err = hints.ParseSize(d.Size); err != nil {
			return nil, fmt.Errorf("size %w", err)
		}
	}
	switch {
	case d.Pattern != "" && d.Shape+d.Access+d.Storage+d.Box != "":
		return nil, errors.New("a pattern has its own shape and access: give a pattern or an array, not both")
	case d.Pattern != "":
		return Pattern(d.Pattern, size, a.Element, r)
	case d.Shape != "" && d.Size != "":
		return nil, errors.New("an array's size follows from its shape and element: give a shape or a size, not both")
	case d.Shape == "" && (d.Size == "" || len(a.Access) > 1):
		return nil, errors.New("no pattern or shape is given (try the pattern block3d, or the shape 1024x1024)")
	case d.Shape == "":
		a.Element = cmp.Or(int(d.Element), 1)
		a.Shape = []int{int(size / int64(max(a.Element, 1)))}
	}
	return a.Workload(r)
}

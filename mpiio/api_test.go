package mpiio_test

import (
	"reflect"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/chunkmap"
	"github.com/collio/collio/mpiio"
	"github.com/collio/collio/transport"
)

// These public types are built on internal ones, whose exported fields and
// methods could reach programs without a line of a public package changing.
func TestInternalTypesShowNothingOfTheirOwn(t *testing.T) {
	for typ, want := range map[reflect.Type][]string{
		reflect.TypeFor[mpiio.Class]():    {"Error"},
		reflect.TypeFor[transport.Comm](): {"Barrier", "Dup", "Rank", "Size", "Split"},
		reflect.TypeFor[chunkmap.Type]():  {"Before", "Bounds", "Extent", "Offset", "Runs", "Size", "String", "TrueBounds"},
	} {
		var shown []string
		for method := range reflect.PointerTo(typ).Methods() {
			shown = append(shown, method.Name)
		}
		if typ.Kind() == reflect.Struct {
			for _, field := range reflect.VisibleFields(typ) {
				if field.IsExported() {
					shown = append(shown, field.Name)
				}
			}
		}
		require.Equal(t, want, shown, typ.String())
	}
}

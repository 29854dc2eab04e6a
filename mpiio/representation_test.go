package mpiio_test

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/chunkmap"
	"github.com/collio/collio/mpiio"
)

func TestEachRepresentationInTheFile(t *testing.T) {
	first := native(0x01020304)
	for representation, want := range map[string][]byte{
		"native":     first,
		"internal":   first,
		"external32": {1, 2, 3, 4},
		"doubled":    {first[0], ^first[0], first[1], ^first[1], first[2], ^first[2], first[3], ^first[3]},
	} {
		onGoroutines(t).run(1, func(r *rank) {
			f, size := r.open("a", createMode, nil), int64(len(want))
			r.NoError(f.SetView(r.ctx, mpiio.View{Etype: chunkmap.Int32, Representation: representation}))
			r.gives(4)(f.Write(r.ctx, mpiio.Slice([]int32{0x01020304})))
			r.holds("a", want)
			r.gives(1)(f.Position())
			r.gives(1)(f.Seek(r.ctx, 0, io.SeekEnd))
			r.gives(3 * size)(f.ByteOffset(3))
			// Strides that count elements scale with them; those in bytes do not.
			r.gives(4 * size)(f.TypeExtent(built(chunkmap.Vector(2, 1, 3, chunkmap.Int32))))
			r.gives(12 + size)(f.TypeExtent(built(chunkmap.HVector(2, 1, 12, chunkmap.Int32))))
			r.close(f)
		})
	}
}

func TestRegisteringRepresentations(t *testing.T) {
	for _, name := range []string{"native", "internal", "external32", "doubled"} {
		require.ErrorIs(t, mpiio.RegisterRepresentation(name, doubled), mpiio.ErrDuplicateRepresentation)
	}
	for _, name := range []string{"", strings.Repeat("n", 129)} {
		require.ErrorIs(t, mpiio.RegisterRepresentation(name, doubled), mpiio.ErrArgument)
	}
	require.ErrorIs(t, mpiio.RegisterRepresentation("half", mpiio.Representation{Size: doubled.Size}), mpiio.ErrArgument)
}

var representationNames atomic.Int64

func TestFailedConversionOnOneRankFailsAll(t *testing.T) {
	noSevens := func(dst, src []byte, _ chunkmap.Type) error {
		if copy(dst, src); src[0] == 7 {
			return errors.New("no sevens")
		}
		return nil
	}
	name := fmt.Sprint("picky", representationNames.Add(1))
	require.NoError(t, mpiio.RegisterRepresentation(name, mpiio.Representation{
		Encode: noSevens, Decode: noSevens,
		Size: func(basic chunkmap.Type) (int64, error) {
			if basic != chunkmap.Uint8 {
				return 0, errors.New("small numbers only")
			}
			return 1, nil
		},
	}))
	everywhere(t, func(c *cluster) {
		c.run(3, func(r *rank) {
			r.put("a", []byte{6, 7, 8})
			f := r.open("a", mpiio.ReadWrite, nil)
			r.ErrorIs(f.SetView(r.ctx, mpiio.View{Etype: chunkmap.Int32, Representation: name}), mpiio.ErrConversion)
			for _, form := range accessForms {
				if form.collective && form.positioning != atOwnPointer {
					r.NoError(f.SetView(r.ctx, mpiio.View{Etype: chunkmap.Uint8, Representation: name}))
					err := errorOf(form.do(r.ctx, f, int64(r.id), mpiio.Slice([]uint8{[]uint8{0, 7, 0}[r.id]})))
					r.ErrorIs(err, mpiio.ErrConversion, form.name)
					r.ErrorContains(err, "no sevens")
				}
			}
			r.close(f)
			r.holds("a", []byte{6, 7, 8})
		})
	})
}

func TestConversionTooLargeForMemoryIsRefused(t *testing.T) {
	onGoroutines(t).run(1, func(r *rank) {
		f := r.open("a", createMode, nil)
		r.NoError(f.SetView(r.ctx, mpiio.View{Etype: chunkmap.Int32, Representation: "external32"}))
		r.fails(mpiio.ErrCount)(f.Write(r.ctx, mpiio.Typed([]int32{1}, 1<<50, everyNth(0))))
		r.close(f)
	})
}

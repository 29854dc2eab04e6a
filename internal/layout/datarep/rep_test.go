package datarep

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/collio/collio/internal/layout/datatype"
	"github.com/collio/collio/internal/layout/datatype/typetest"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

var external32, _ = Lookup("external32")

func noise(n int64) []byte {
	b := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b) // never fails
	return b
}

// The framed representation puts a '#' before each element.
func framedSize(b *datatype.Def) (int64, error) { return b.Size() + 1, nil }

func frame(value []byte, _ *datatype.Def) []byte { return append([]byte{'#'}, value...) }

var framed = Custom("framed", framedSize,
	func(dst, src []byte, b *datatype.Def) error {
		for value := range slices.Chunk(src, int(b.Size())) {
			dst = dst[copy(dst, frame(value, b)):]
		}
		return nil
	},
	func(dst, src []byte, b *datatype.Def) error {
		for value := range slices.Chunk(src, int(b.Size()+1)) {
			dst = dst[copy(dst, value[1:]):]
		}
		return nil
	})

// framedByCallbacks finds elements as a C program's functions would, and takes
// at most 7 in a call so that positions matter.
func framedByCallbacks(ty typetest.Type) Rep {
	each := func(move func(inFile, inMemory []byte)) func(Conversion) error {
		return func(c Conversion) error {
			perItem := int64(len(ty.Elements))
			for i := c.Position; i < c.Position+c.Count; i++ {
				e := ty.Elements[i%perItem]
				move(c.File[:e.Size+1], c.Memory[c.Origin+i/perItem*ty.Extent()+e.Offset:][:e.Size])
				c.File = c.File[e.Size+1:]
			}
			if len(c.File) > 0 || c.Count > 7 || c.Type != ty.Def {
				return errors.New("wrong arguments")
			}
			return nil
		}
	}
	r := Callbacks("framed", framedSize,
		each(func(inFile, inMemory []byte) { copy(inMemory, inFile[1:]) }),
		each(func(inFile, inMemory []byte) { copy(inFile, frame(inMemory, nil)) }))
	r.(*callbacks).maxCount = 7
	return r
}

func same(value []byte, _ *datatype.Def) []byte { return value }

func bigEndian(value []byte, b *datatype.Def) []byte {
	value, width := slices.Clone(value), len(value)
	if b.Kind() == datatype.Complex {
		width /= 2
	}
	for number := range slices.Chunk(value, width) {
		if littleEndian {
			slices.Reverse(number)
		}
	}
	return value
}

// roundTrip holds r against an element-by-element model. It decodes from the
// given fraction of the file.
func roundTrip(t require.TestingT, r Rep, encode func([]byte, *datatype.Def) []byte, ty typetest.Type, count int64, fraction float64) {
	length, origin := ty.Buffer(count)
	mem := noise(length)
	elements := func(visit func(at int64, value, encoded []byte)) {
		for item := range count {
			for _, e := range ty.Elements {
				at := origin + item*ty.Extent() + e.Offset
				visit(at, mem[at:at+e.Size], encode(mem[at:at+e.Size], e.Basic))
			}
		}
	}
	var want []byte
	elements(func(_ int64, _, encoded []byte) { want = append(want, encoded...) })

	file := make([]byte, count*must(r.Layout(ty.Def)).Size())
	require.NoError(t, r.Encode(file, mem, origin, count, ty.Def))
	require.True(t, bytes.Equal(want, file), "file")
	require.True(t, bytes.Equal(noise(length), mem), "Encode changed memory")

	file = file[:int(fraction*float64(len(file)))]
	want = bytes.Repeat([]byte{99}, len(mem))
	got, left, delivered := slices.Clone(want), len(file), 0
	elements(func(at int64, value, encoded []byte) {
		if left -= len(encoded); left >= 0 {
			delivered += copy(want[at:], value)
		}
	})
	require.EqualValues(t, delivered, must(r.Decode(got, origin, count, ty.Def, file)))
	require.True(t, bytes.Equal(want, got), "memory")
}

func TestRepresentationsMatchTheModel(t *testing.T) {
	unconverted := Callbacks("unconverted", func(b *datatype.Def) (int64, error) { return b.Size(), nil }, nil, nil)
	for range 5 {
		rapid.Check(t, func(t *rapid.T) {
			ty, count := typetest.Any().Draw(t, "type"), rapid.Int64Range(0, 4).Draw(t, "count")
			fraction := 1 - rapid.Float64Range(0, 1).Draw(t, "missing")
			roundTrip(t, native("native"), same, ty, count, fraction)
			roundTrip(t, unconverted, same, ty, count, fraction)
			roundTrip(t, external32, bigEndian, ty, count, fraction)
			roundTrip(t, framed, frame, ty, count, fraction)
			roundTrip(t, framedByCallbacks(ty), frame, ty, count, fraction)
		})
	}
}

func TestElementsStraddleStages(t *testing.T) {
	record := typetest.Recipe{Op: typetest.OpStruct, Args: [][]int64{{1, 3, 1}, {0, 16, 70}}, Parts: []typetest.Type{
		typetest.Basic(datatype.Byte), typetest.Basic(datatype.Complex128), typetest.Basic(datatype.Int16),
	}}.Build()
	spaced := typetest.Recipe{Op: typetest.OpVector, Args: [][]int64{{3, 2, -3}}, Parts: []typetest.Type{typetest.Basic(datatype.Float64)}}.Build()
	for _, ty := range []typetest.Type{record, spaced} {
		for _, fraction := range []float64{1, 0.77} {
			roundTrip(t, external32, bigEndian, ty, 4*stageSize/ty.Size(), fraction)
			roundTrip(t, framed, frame, ty, 4*stageSize/ty.Size(), fraction)
		}
	}
}

func TestShortBuffersAreRefused(t *testing.T) {
	for _, r := range []Rep{native("native"), external32, framedByCallbacks(typetest.Basic(datatype.Int32))} {
		assert.ErrorIs(t, r.Encode(make([]byte, 7), make([]byte, 8), 0, 2, datatype.Int32), datatype.ErrInvalid)
		assert.ErrorIs(t, r.Encode(make([]byte, 10), make([]byte, 7), 0, 2, datatype.Int32), datatype.ErrInvalid)
		_, err := r.Decode(make([]byte, 8), 1, 2, datatype.Int32, make([]byte, 10))
		assert.ErrorIs(t, err, datatype.ErrInvalid)
	}
}

func TestFailuresAreConversionErrors(t *testing.T) {
	cause := errors.New("cause")
	fail := func(_, _ []byte, _ *datatype.Def) error { return cause }
	failWhole := func(Conversion) error { return cause }
	for _, c := range []struct {
		rep  Rep
		want string
	}{
		{Custom("x", framedSize, fail, fail), "cause"},
		{Callbacks("x", framedSize, failWhole, failWhole), "cause"},
		{Custom("x", func(*datatype.Def) (int64, error) { return 0, cause }, fail, fail), "size of int32 in x: cause"},
		{Custom("x", func(*datatype.Def) (int64, error) { return 0, nil }, fail, fail), "must be positive"},
		{Callbacks("x", framedSize, nil, nil), "needs a conversion function"},
	} {
		d, mem, file := must(datatype.Vector(2, 1, 2, datatype.Int32)), noise(12), make([]byte, 10)
		_, decodeErr := c.rep.Decode(mem, 0, 1, d, file)
		for _, err := range []error{decodeErr, c.rep.Encode(file, mem, 0, 1, d)} {
			assert.ErrorIs(t, err, ErrConversion)
			assert.ErrorContains(t, err, c.want)
			assert.Equal(t, strings.HasSuffix(c.want, "cause"), errors.Is(err, cause))
		}
		assert.Equal(t, noise(12), mem, "a failed read must not deliver stale bytes")
	}
}

func TestRegistry(t *testing.T) {
	for name, isNative := range map[string]bool{"native": true, "internal": true, "external32": false} {
		r, ok := Lookup(name)
		require.True(t, ok)
		assert.Equal(t, name, r.Name())
		assert.Equal(t, isNative, r.Native())
		assert.ErrorIs(t, Register(r), ErrDuplicate)
	}
	_, ok := Lookup("framed")
	assert.False(t, ok)
	require.NoError(t, Register(framed))
	t.Cleanup(func() { delete(registry.byName, "framed") })
	r, _ := Lookup("framed")
	assert.Same(t, framed, r)
	assert.ErrorIs(t, Register(native("")), ErrName)
	assert.ErrorIs(t, Register(native(strings.Repeat("x", MaxName+1))), ErrName)
}

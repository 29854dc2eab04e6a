//go:build mpi

package datatype_test

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/layout/datarep"
	"github.com/collio/collio/internal/layout/datatype"
	"github.com/collio/collio/internal/layout/datatype/typetest"
)

// Open MPI 4.1.4 and MPICH 4.0.2 each depart from the standard in places, and
// from each other. There the standard decides: these tests name each departure
// and leave it to the naive model, and demand agreement everywhere else.

func onEachMPI(t *testing.T, test func(*testing.T, *oracle)) {
	for _, host := range []string{"openmpi", "mpich"} {
		t.Run(host, func(t *testing.T) { test(t, startOracle(t, host)) })
	}
}

func noise(n int64) []byte {
	b := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b) // never fails
	return b
}

func pack(t *testing.T, representation string, d *datatype.Def, mem []byte, origin, count int64) []byte {
	r, _ := datarep.Lookup(representation)
	file := make([]byte, count*must(r.Layout(d)).Size())
	require.NoError(t, r.Encode(file, mem, origin, count, d))
	return file
}

// boundsDeparture says why the host may give ty other bounds than the standard,
// although it agrees about ty's parts.
func boundsDeparture(host string, ty typetest.Type) string {
	some := func(f func(typetest.Type) bool) bool { return slices.ContainsFunc(ty.Parts, f) }
	lo, hi := ty.TrueBounds()
	switch {
	case ty.Op == typetest.OpResized || ty.Op == typetest.OpDup:
		return ""
	case some(func(p typetest.Type) bool { return p.Size() == 0 }):
		return "both give a block of an empty type a place, though it adds nothing to the typemap"
	case host == "mpich" && ty.Size() == 0 && !ty.Marked:
		return "MPICH gives blocks of length 0 a place"
	case host == "mpich" && ty.Op == typetest.OpStruct && ty.Marked:
		return "in MPICH's structs, explicit bounds do not stick and are padded"
	case !ty.Marked && some(func(p typetest.Type) bool { _, hi := p.TrueBounds(); return p.UB != hi }):
		return "both count the padding of a part as if it were data"
	case host == "mpich" && !ty.Marked && ty.Op != typetest.OpStruct && ty.Extent() != hi-lo:
		return "MPICH pads only structs"
	case host == "openmpi" && !ty.Marked && descends(ty):
		return "Open MPI pads after each block, and keeps that padding when a later block lowers the lb"
	}
	return ""
}

// descends reports whether ty lists blocks, of which the first is not the lowest.
func descends(ty typetest.Type) bool {
	lo, _ := ty.TrueBounds()
	return len(ty.Args) == 2 && ty.Size() > 0 && ty.Elements[0].Offset != lo
}

// unbuildable reports whether Open MPI refuses r or gives it another typemap.
func unbuildable(r typetest.Recipe, size int64) bool {
	switch r.Op {
	case typetest.OpSubarray:
		return size == 0
	case typetest.OpDarray:
		return r.Parts[0].Size() == 0
	case typetest.OpVector: // it takes a stride of -1 byte to mean "contiguous"
		return r.Args[0][2]*r.Parts[0].Extent() == -1
	case typetest.OpHVector:
		return r.Args[0][2] == -1
	}
	return false
}

// comparison builds types in the host and, as the C library does, here with the
// host's bounds forced on every level.
type comparison struct {
	*testing.T
	*oracle
	tally map[string]int
}

// twin is one type as the host has it, and as we do.
type twin struct {
	host     hostType
	forced   typetest.Type
	standard bool // no bounds had to be forced, here or below
}

func (c comparison) build(ty typetest.Type) (twin, bool) {
	if ty.Op == typetest.OpBasic {
		return twin{c.define(c, "basic", ty.Def), ty, true}, true
	}
	r := typetest.Recipe{Op: ty.Op, Args: ty.Args}
	var parts []hostType
	standard := true
	for _, p := range ty.Parts {
		part, ok := c.build(p)
		if !ok {
			return twin{}, false
		}
		parts, r.Parts, standard = append(parts, part.host), append(r.Parts, part.forced), standard && part.standard
	}
	if c.host == "openmpi" && unbuildable(r, ty.Size()) {
		return twin{}, false
	}
	h, forced := c.construct(c, r, parts), r.Build()
	require.Equal(c, ty.Size(), h.size, "size of %v", ty)

	agrees := measure(forced.Def) == [3]int64{h.size, h.lb, h.extent}
	switch {
	case standard && agrees:
		c.tally["same bounds"]++
	case standard:
		why := boundsDeparture(c.host, ty)
		assert.NotEmpty(c, why, "%v: we say %v, the host %+v", ty, measure(ty.Def), h)
		c.tally[why]++
	}
	forced.Def = must(forced.Def.WithBounds(h.lb, h.extent))
	forced.LB, forced.UB = h.lb, h.lb+h.extent
	return twin{h, forced, standard && agrees}, true
}

// anywhere reports whether f holds for ty or a type within it.
func anywhere(ty typetest.Type, f func(typetest.Type) bool) bool {
	return f(ty) || slices.ContainsFunc(ty.Parts, func(p typetest.Type) bool { return anywhere(p, f) })
}

// defeatsMPICH reports whether its MPI_Pack_external may fail on ty. It dies on
// structs of several fields and on darrays with a short last block, and with a
// negative extent it disagrees with its own MPI_Pack.
func defeatsMPICH(ty typetest.Type) bool {
	return len(ty.Parts) > 1 || ty.Op == typetest.OpDarray && slices.Max(ty.Args[3]) > 1 || ty.Extent() < 0
}

func darrayOfShiftedItems(ty typetest.Type) bool {
	if ty.Op != typetest.OpDarray {
		return false
	}
	lo, _ := ty.Parts[0].TrueBounds()
	return lo != 0 || ty.Parts[0].LB != 0
}

func (c comparison) compareData(w twin) {
	ty := w.forced
	if anywhere(ty, func(p typetest.Type) bool { return p.Size() == 0 }) {
		return // both count empty parts in the true bounds
	}
	lo, hi := ty.Def.TrueBounds()
	// MPICH misplaces the true bounds of a darray whose items do not start at 0.
	if c.host != "mpich" || !anywhere(ty, darrayOfShiftedItems) {
		assert.Equal(c, [2]int64{lo, hi - lo}, [2]int64{w.host.trueLB, w.host.trueExtent}, "true bounds of %v", ty)
	}

	const count = 2
	length, origin := ty.Buffer(count)
	mem := noise(length)
	assert.True(c, bytes.Equal(c.askBytes(c, mem, "pack", w.host.id, count, origin), pack(c.T, "native", ty.Def, mem, origin, count)), "MPI_Pack of %v", ty)
	c.tally["packed"]++
	if c.host != "mpich" || !anywhere(ty, defeatsMPICH) {
		assert.True(c, bytes.Equal(c.askBytes(c, mem, "external", w.host.id, count, origin), pack(c.T, "external32", ty.Def, mem, origin, count)), "MPI_Pack_external of %v", ty)
		c.tally["packed in external32"]++
	}
}

func (o *oracle) predefined(t *testing.T, name string) (*datatype.Def, hostType) {
	h := o.define(t, "basic", name)
	return must(datatype.Predefined(name, h.size)), h
}

func TestRandomTypesAgainstMPI(t *testing.T) {
	const draws = 1500
	onEachMPI(t, func(t *testing.T, o *oracle) {
		var basics []*datatype.Def
		for _, name := range []string{"MPI_INT", "MPI_DOUBLE", "MPI_BYTE", "MPI_SHORT", "MPI_C_FLOAT_COMPLEX"} {
			d, _ := o.predefined(t, name)
			basics = append(basics, d)
		}
		c := comparison{t, o, map[string]int{}}
		for seed := range draws {
			generator := typetest.Any(basics...)
			if seed%3 == 0 {
				generator = typetest.Filetype(typetest.Basic(basics[seed%len(basics)]))
			}
			o.reset(t)
			if w, ok := c.build(generator.Example(seed)); ok {
				c.compareData(w)
			}
		}
		t.Log(c.tally)
		assert.Greater(t, c.tally["same bounds"], draws)
		assert.Greater(t, c.tally["packed in external32"], draws/2)
	})
}

var predefinedNames = strings.Fields(`
	BYTE PACKED CHAR WCHAR SIGNED_CHAR UNSIGNED_CHAR C_BOOL SHORT INT LONG LONG_LONG AINT OFFSET COUNT
	UNSIGNED_SHORT UNSIGNED UNSIGNED_LONG UNSIGNED_LONG_LONG INT8_T INT16_T INT32_T INT64_T UINT8_T UINT16_T UINT32_T UINT64_T
	FLOAT DOUBLE LONG_DOUBLE C_FLOAT_COMPLEX C_DOUBLE_COMPLEX C_LONG_DOUBLE_COMPLEX
	CHARACTER LOGICAL INTEGER REAL DOUBLE_PRECISION COMPLEX DOUBLE_COMPLEX
	INTEGER1 INTEGER2 INTEGER4 INTEGER8 REAL4 REAL8 COMPLEX8 COMPLEX16`)

// externalDepartures lists the types that a host's MPI_Pack_external gets wrong.
var externalDepartures = map[string][]string{
	// It leaves wchar at 4 bytes, and does not make a long double an IEEE quad.
	"openmpi": {"WCHAR", "LONG_DOUBLE", "C_LONG_DOUBLE_COMPLEX"},
	// It aborts on wchar, and swaps Fortran's complex as one number.
	"mpich": {"WCHAR", "COMPLEX", "DOUBLE_COMPLEX", "COMPLEX8", "COMPLEX16"},
}

// sample returns count values of d that fit external32.
func sample(d *datatype.Def, count int64) []byte {
	mem := noise(count * d.Size())
	switch d.Kind() {
	case datatype.Extended, datatype.ExtendedComplex:
		for number := range slices.Chunk(mem, 16) {
			number[7] |= 0x80
		}
	case datatype.Logical:
		clear(mem)
		mem[0] = 1
	default:
		for value := range slices.Chunk(mem, int(d.Size())) {
			for i := d.External(); i < d.Size(); i++ {
				if value[i] = 0; d.Kind() == datatype.Signed && value[i-1] >= 0x80 {
					value[i] = 0xff
				}
			}
		}
	}
	return mem
}

func TestPredefinedTypesAgainstMPI(t *testing.T) {
	onEachMPI(t, func(t *testing.T, o *oracle) {
		char, charHost := o.predefined(t, "MPI_CHAR")
		for _, name := range predefinedNames {
			d, h := o.predefined(t, "MPI_"+name)
			// Alignment shows in the padding of a struct.
			r := typetest.Recipe{Op: typetest.OpStruct, Args: [][]int64{{1, 1}, {0, h.size}}, Parts: []typetest.Type{typetest.Basic(d), typetest.Basic(char)}}
			assert.Equal(t, o.construct(t, r, []hostType{h, charHost}).extent, r.Build().Def.Extent(), name)

			if !slices.Contains(externalDepartures[o.host], name) {
				const count = 9
				mem := sample(d, count)
				assert.Equal(t, o.askBytes(t, mem, "external", h.id, count, 0), pack(t, "external32", d, mem, 0, count), name)
			}
		}

		second, _ := o.predefined(t, "MPI_INT")
		for name, member := range map[string]string{
			"FLOAT_INT": "FLOAT", "DOUBLE_INT": "DOUBLE", "LONG_INT": "LONG", "SHORT_INT": "SHORT", "2INT": "INT", "LONG_DOUBLE_INT": "LONG_DOUBLE",
		} {
			first, _ := o.predefined(t, "MPI_"+member)
			pair, h := must(datatype.Pair(first, second)), o.define(t, "basic", "MPI_"+name)
			assert.Equal(t, [3]int64{h.size, h.lb, h.extent}, measure(pair), name)
			mem := noise(2 * h.extent)
			assert.Equal(t, o.askBytes(t, mem, "pack", h.id, 2, 0), pack(t, "native", pair, mem, 0, 2), name)
		}
	})
}

func TestLongDoubleRoundsLikeTheCompiler(t *testing.T) {
	o := startOracle(t, "mpich")
	d, _ := o.predefined(t, "MPI_LONG_DOUBLE")
	external32, _ := datarep.Lookup("external32")
	for i, file := range slices.Collect(slices.Chunk(noise(16*2000), 16)) {
		file[1] &^= 2 // keeps it finite
		switch i % 4 {
		case 1: // a tie
			binary.BigEndian.PutUint64(file[8:], binary.BigEndian.Uint64(file[8:])>>49<<49|1<<48)
		case 2: // subnormal
			clear(file[:2])
		}
		mem := make([]byte, d.Size())
		_, err := external32.Decode(mem, 0, 1, d, file)
		require.NoError(t, err)
		quad := slices.Clone(file)
		slices.Reverse(quad)
		want := o.askBytes(t, quad, "quad")
		require.Equal(t, want, mem[:len(want)], "%x", file)
	}
}

package datarep

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"math"
	"math/big"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/collio/collio/internal/layout/datatype"
)

var extended = datatype.NewBasic("long double", datatype.Extended, 16, 16, 16)

func unhex(s string) []byte { return must(hex.DecodeString(strings.ReplaceAll(s, " ", ""))) }

func inMemory(v any) []byte { return must(binary.Append(nil, binary.NativeEndian, v)) }

func encode(d *datatype.Def, mem []byte) ([]byte, error) {
	file := make([]byte, must(external32.Layout(d)).Size())
	return file, external32.Encode(file, mem, 0, 1, d)
}

func decode(d *datatype.Def, file []byte) ([]byte, error) {
	mem := bytes.Repeat([]byte{99}, int(d.Extent()))
	_, err := external32.Decode(mem, 0, 1, d, file)
	return mem, err
}

func TestMixedRecord(t *testing.T) {
	record := must(datatype.Struct([]int{1, 1, 1}, []int{0, 4, 8}, []*datatype.Def{datatype.Int32, datatype.Float32, datatype.Int32}))
	mem := slices.Concat(inMemory(int32(4)), inMemory(float32(2)), inMemory(int32(4)))
	file := unhex("00000004 40000000 00000004")
	assert.Equal(t, file, must(encode(record, mem)))
	assert.Equal(t, mem, must(decode(record, file)))
}

func TestExtentsAreExternal(t *testing.T) {
	long := must(datatype.Predefined("MPI_LONG", 8))
	for d, want := range map[*datatype.Def]int64{
		long:                                   4,
		must(datatype.Vector(2, 1, 3, long)):   16,
		must(datatype.HVector(2, 1, 24, long)): 28,
		must(datatype.Resized(long, 0, 24)):    24,
		must(datatype.Subarray([]int{5}, []int{1}, []int{1}, datatype.RowMajor, long)):                    20,
		must(datatype.Struct([]int{1, 1}, []int{0, 8}, []*datatype.Def{datatype.Float64, datatype.Int8})): 9,
	} {
		assert.Equal(t, want, must(external32.Layout(d)).Extent(), "%v", d)
	}
}

func TestValues(t *testing.T) {
	for _, c := range []struct {
		name  string
		value any
		file  string
	}{
		{"MPI_LONG", int64(-2), "fffffffe"},
		{"MPI_LONG", int64(math.MaxInt32), "7fffffff"},
		{"MPI_UNSIGNED_LONG", uint64(math.MaxUint32), "ffffffff"},
		{"MPI_AINT", int32(-2), "ffffffff fffffffe"},
		{"MPI_WCHAR", '\uff21', "ff21"},
		{"MPI_CHARACTER", byte(0xe9), "e9"},
		{"MPI_C_BOOL", true, "01"},
		{"MPI_LOGICAL", int32(1), "00000001"},
		{"MPI_LOGICAL", int64(0), "00000000"},
		{"MPI_SHORT", int16(0x0102), "0102"},
		{"MPI_DOUBLE", -2.0, "c0000000 00000000"},
		{"MPI_COMPLEX", complex64(1 + 2i), "3f800000 40000000"},
		{"MPI_INTEGER16", [2]int64{-2, -1}, "ffffffff ffffffff ffffffff fffffffe"},
		{"MPI_REAL16", [2]uint64{1, 0x3fff << 48}, "3fff0000 00000000 00000000 00000001"},
	} {
		mem := inMemory(c.value)
		d := must(datatype.Predefined(c.name, int64(len(mem))))
		assert.Equal(t, unhex(c.file), must(encode(d, mem)), c.name)
		assert.Equal(t, mem, must(decode(d, unhex(c.file))), c.name)
	}
}

func TestAnyNonzeroIsTrue(t *testing.T) {
	assert.Equal(t, inMemory(true), must(decode(datatype.Bool, unhex("80"))))
	assert.Equal(t, inMemory(int32(1)), must(decode(must(datatype.Predefined("MPI_LOGICAL", 4)), unhex("ff000000"))))
}

func TestValuesThatDoNotFit(t *testing.T) {
	_, err := encode(must(datatype.Predefined("MPI_LONG", 8)), inMemory(int64(math.MinInt32-1)))
	assert.ErrorIs(t, err, ErrConversion)
	assert.ErrorContains(t, err, "MPI_LONG to external32: the value -2147483649 does not fit in 4 bytes")
	_, err = encode(must(datatype.Predefined("MPI_WCHAR", 4)), inMemory('\U00010000'))
	assert.ErrorIs(t, err, ErrConversion)
	_, err = decode(extended, unhex("7ffeffff ffffffff ffffffff ffffffff"))
	assert.ErrorIs(t, err, ErrConversion)
	_, err = external32.Layout(must(datatype.Predefined("MPI_REAL", 8)))
	assert.ErrorIs(t, err, ErrConversion)
}

func TestIntegersOfAnyWidth(t *testing.T) {
	widths := rapid.SampledFrom([]int{1, 2, 4, 8, 16})
	// bytesOf gives v in two's complement, big-endian, and whether it fits.
	bytesOf := func(v *big.Int, size int, signed bool) ([]byte, bool) {
		modulus := new(big.Int).Lsh(big.NewInt(1), uint(8*size))
		biased := new(big.Int).Set(v)
		if signed {
			biased.Add(v, new(big.Int).Rsh(modulus, 1))
		}
		return new(big.Int).Mod(v, modulus).FillBytes(make([]byte, size)), biased.Sign() >= 0 && biased.Cmp(modulus) < 0
	}
	for range 20 {
		rapid.Check(t, func(t *rapid.T) {
			size, external := widths.Draw(t, "size"), widths.Draw(t, "external")
			kind := rapid.SampledFrom([]datatype.Kind{datatype.Signed, datatype.Unsigned}).Draw(t, "kind")
			d := datatype.NewBasic("integer", kind, int64(size), 1, int64(external))
			v := big.NewInt(rapid.Int64Range(-2, 2).Draw(t, "multiple"))
			v.Lsh(v, uint(8*widths.Draw(t, "edge")-1)).Add(v, big.NewInt(rapid.Int64Range(-1, 1).Draw(t, "beside")))

			mem, fitsMemory := bytesOf(v, size, kind == datatype.Signed)
			file, fitsFile := bytesOf(v, external, kind == datatype.Signed)
			mem = bigEndian(mem, d)
			switch {
			case fitsMemory && fitsFile:
				require.Equal(t, file, must(encode(d, mem)))
				require.Equal(t, mem, must(decode(d, file)))
			case fitsMemory:
				_, err := encode(d, mem)
				require.ErrorIs(t, err, ErrConversion)
			case fitsFile:
				_, err := decode(d, file)
				require.ErrorIs(t, err, ErrConversion)
			}
		})
	}
}

// x87 takes the sign and exponent, then the mantissa, in big-endian hex.
func x87(s string) []byte {
	b := unhex(s)
	slices.Reverse(b)
	return append(b, make([]byte, 6)...)
}

func TestLongDouble(t *testing.T) {
	const exact, toFile, fromFile = 3, 1, 2
	for name, c := range map[string]struct {
		ways      int
		mem, file string
	}{
		"one":             {exact, "3fff 8000000000000000", "3fff 000000000000 0000000000000000"},
		"minus zero":      {exact, "8000 0000000000000000", "8000 000000000000 0000000000000000"},
		"pi":              {exact, "4000 c90fdaa22168c235", "4000 921fb54442d1 846a000000000000"},
		"least":           {exact, "0000 0000000000000001", "0000 000000000000 0002000000000000"},
		"infinity":        {exact, "ffff 8000000000000000", "ffff 000000000000 0000000000000000"},
		"nan":             {exact, "7fff c000000000000000", "7fff 800000000000 0000000000000000"},
		"pseudo-denormal": {toFile, "0000 8000000000000000", "0001 000000000000 0000000000000000"},
		"unnormal":        {toFile, "3fff 4000000000000000", "7fff 800000000000 0000000000000000"},
		"rounds up":       {fromFile, "4000 c90fdaa22168c235", "4000 921fb54442d1 8469898cc51701b8"},
		"tie down":        {fromFile, "3fff 8000000000000000", "3fff 000000000000 0001000000000000"},
		"tie up":          {fromFile, "3fff 8000000000000002", "3fff 000000000000 0003000000000000"},
		"carry":           {fromFile, "4000 8000000000000000", "3fff ffffffffffff ffffffffffffffff"},
		"becomes normal":  {fromFile, "0001 8000000000000000", "0000 ffffffffffff ffffffffffffffff"},
		"faint nan":       {fromFile, "7fff c000000000000000", "7fff 000000000000 0000000000000001"},
	} {
		if c.ways&toFile != 0 {
			assert.Equal(t, unhex(c.file), must(encode(extended, x87(c.mem))), name)
		}
		if c.ways&fromFile != 0 {
			assert.Equal(t, x87(c.mem), must(decode(extended, unhex(c.file))), name)
		}
	}
}

// Whatever a file holds, what is read from it survives another write and read.
func FuzzDecode(f *testing.F) {
	types := []*datatype.Def{
		extended, datatype.Bool, datatype.Int16, datatype.Complex128,
		datatype.NewBasic("complex", datatype.ExtendedComplex, 24, 4, 32),
		must(datatype.Predefined("MPI_LONG", 8)), must(datatype.Predefined("MPI_AINT", 4)),
		must(datatype.Predefined("MPI_WCHAR", 4)), must(datatype.Predefined("MPI_LOGICAL", 8)),
	}
	for i := range types {
		f.Add(uint8(i), noise(70))
	}
	f.Fuzz(func(t *testing.T, which uint8, file []byte) {
		const count = 5
		d := types[int(which)%len(types)]
		first, second := make([]byte, count*d.Size()), make([]byte, count*d.Size())
		n, err := external32.Decode(first, 0, count, d, file)
		if err != nil {
			require.ErrorIs(t, err, ErrConversion)
			return
		}
		require.Equal(t, min(count, int64(len(file))/d.External())*d.Size(), n)
		again := make([]byte, count*d.External())
		require.NoError(t, external32.Encode(again, first, 0, count, d))
		must(external32.Decode(second, 0, count, d, again))
		require.Equal(t, first, second)
	})
}

func BenchmarkEncode(b *testing.B) {
	for name, d := range map[string]*datatype.Def{
		"int16": datatype.Int16, "float32": datatype.Float32, "float64": datatype.Float64,
		"long":    must(datatype.Predefined("MPI_LONG", 8)),
		"strided": must(datatype.Resized(datatype.Float64, 0, 16)),
		"record":  must(datatype.Pair(datatype.Float64, datatype.Int32)),
	} {
		b.Run(name, func(b *testing.B) {
			mem, file := make([]byte, 1<<20), make([]byte, 1<<20)
			count := int64(len(mem)) / d.Extent()
			b.SetBytes(count * d.Size())
			b.ReportAllocs()
			for b.Loop() {
				require.NoError(b, external32.Encode(file, mem, 0, count, d))
			}
		})
	}
}

package npyfile

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"codeberg.org/sbinet/npyio"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func golden(t testing.TB, name string) []byte {
	b, err := os.ReadFile(filepath.Join("testdata", "golden", name+".npy"))
	require.NoError(t, err)
	return b
}

// file frames text, unpadded, and adds so many bytes of data.
func file(version byte, text string, data int) []byte {
	b := binary.LittleEndian.AppendUint32([]byte{0x93, 'N', 'U', 'M', 'P', 'Y', version, 0}, uint32(len(text)))
	if version == 1 {
		b = b[:10]
	}
	return append(append(b, text...), make([]byte, data)...)
}

func dictionary(descr, shape string) string {
	return fmt.Sprintf("{'descr': %s, 'fortran_order': False, 'shape': %s, }\n", descr, shape)
}

func load(b []byte) (Header, int, error) {
	raw, err := Load(int64(len(b)), func(p []byte, offset int64) error {
		copy(p, b[offset:offset+int64(len(p)):len(b)]) // panics on a read past the end
		return nil
	})
	if err != nil {
		return Header{}, 0, err
	}
	h, err := Decode(raw)
	return h, len(raw), err
}

func TestHeadersAreNumPysToTheByte(t *testing.T) {
	for name, want := range map[string]struct {
		shape   []int64
		size    int64
		fortran bool
	}{
		"vector":           {[]int64{184}, 2, false},
		"scalar":           {[]int64{}, 8, false},
		"empty":            {[]int64{3, 0, 2}, 4, false},
		"cube_big_fortran": {[]int64{3, 4, 5}, 8, true},
		"records":          {[]int64{2, 3}, 32, false},
		"version3":         {[]int64{2}, 4, false},
	} {
		t.Run(name, func(t *testing.T) {
			b := golden(t, name)
			h, offset, err := load(b)
			require.NoError(t, err)
			assert.Equal(t, want.shape, h.Shape)
			assert.Equal(t, want.size, h.Dtype.Size)
			assert.Equal(t, want.fortran, h.Fortran)
			size, err := h.DataSize()
			require.NoError(t, err)
			assert.EqualValues(t, len(b)-offset, size)
			assert.Equal(t, string(b[:offset]), string(h.Encode()))
		})
	}
}

func TestSpellingsOfOtherWriters(t *testing.T) {
	for text, shape := range map[string][]int64{
		dictionary("'<f8'", "(184,)"):                                           {184},
		dictionary("'<f8'", "(10,4,)"):                                          {10, 4},
		dictionary("'<f8'", "()"):                                               {},
		dictionary("u'<f8'", "(10L, 4L)"):                                       {10, 4},
		dictionary("'float64'", "( 3 , )"):                                      {3},
		dictionary("'<d'", "(0,)"):                                              {0},
		`{"shape":(2,3),"fortran_order":False,"descr":"<f8"}`:                   {2, 3},
		"\n{\r\n'descr' :\t'=f8',\n'shape': (2,), 'fortran_order': False}   \n": {2},
	} {
		for version := byte(1); version <= 3; version++ {
			b := file(version, text, 184*8)
			h, offset, err := load(b)
			require.NoError(t, err, text)
			assert.Equal(t, shape, h.Shape, text)
			assert.EqualValues(t, 8, h.Dtype.Size, text)
			assert.EqualValues(t, 'f', h.Dtype.Kind, text)
			assert.Equal(t, len(b)-184*8, offset, text)
		}
	}
}

func TestElementSizes(t *testing.T) {
	for descr, size := range map[string]int64{
		`'|b1'`: 1, `'<f2'`: 2, `'<c32'`: 32, `'|S7'`: 7, `'>U7'`: 28, `'|V0'`: 0, `'<M8'`: 8, `'>m8[25us]'`: 8, `[]`: 0,
		`[('a', '|u1'), ('', '|V3'), ('b', '<i4'), ('', '|V8')]`:  16,
		`[('a', '<f4', (2, 3)), ('b', [('c', '<U2', (2,))], 3)]`:  72,
		`[('a', ('<f8', (3,)), (2,))]`:                            48,
		`[(('title', 'a'), '<i2'), ((1.5e-07, 'b'), '<i2')]`:      4,
		`[("it's", '<i2'), ('\'"\\', '<i2'), ('O', '<i2', (0,))]`: 4,
	} {
		h, _, err := load(file(1, dictionary(descr, "(0,)"), 0))
		require.NoError(t, err, descr)
		assert.Equal(t, size, h.Dtype.Size, descr)
		assert.Equal(t, descr, h.Dtype.Descr)
	}
}

func TestEncodeChoosesTheLowestVersion(t *testing.T) {
	for name, version := range map[string]byte{"x": 1, "é": 1, strings.Repeat("é", 65000): 1, strings.Repeat("x", 65500): 2, "Ω": 3} {
		h := Header{Dtype: Dtype{Descr: "[('" + name + "', '|u1')]", Kind: 'V', Size: 1}, Shape: []int64{184}}
		b := h.Encode()
		assert.Equal(t, version, b[6])
		assert.Zero(t, len(b)%64)
		assert.Contains(t, string(b), "'shape': (184,)")
		again, err := Decode(b)
		require.NoError(t, err)
		assert.Equal(t, h, again)
	}
	h, _, err := load(golden(t, "version2"))
	require.NoError(t, err)
	assert.Equal(t, golden(t, "cube")[:128], h.Encode())
}

func TestNpyioReadsOurHeader(t *testing.T) {
	h := Header{Dtype: Native('i', 4), Fortran: true, Shape: []int64{7, 9}}
	r, err := npyio.NewReader(bytes.NewReader(h.Encode()))
	require.NoError(t, err)
	assert.Equal(t, h.Dtype.String(), strings.Trim(r.Header.Descr.Type, "'"))
	assert.True(t, r.Header.Descr.Fortran)
	assert.Equal(t, []int{7, 9}, r.Header.Descr.Shape)
}

func TestRefusals(t *testing.T) {
	with := func(descr, shape string) []byte { return file(2, dictionary(descr, shape), 64) }
	cube := golden(t, "cube")
	for _, c := range []struct {
		file []byte
		want string
	}{
		{nil, "it is empty"},
		{[]byte("1,2,3\n"), "not a .npy file"},
		{[]byte("PK\x03\x04..."), ".npz"},
		{[]byte("\x80\x04\x95"), "pickle"},
		{file(4, "{}", 0), "format 4.0 is unknown"},
		{cube[:100], "header alone needs 128 bytes, and the file has 100"},
		{cube[:607], "needs 608 bytes with its header, and the file has 607"},
		{[]byte("\x93NUMPY\x02\x00\xff\xff\xff\xff{}"), "needs 4294967307 bytes, and the file has 14"},
		{file(2, strings.Repeat(" ", MaxHeader), 0), "the limit is 4194304"},
		{with("'<f8'", "(1000000000000,)"), "needs 8000000000082 bytes with its header, and the file has 146"},
		{with("'<f8'", "(4294967296, 4294967296)"), "overflows: it spans 147573952589676412928 bytes, and the file has 154"},
		{with("'|u1'", "(9223372036854775807,)"), "overflows"},
		{with("'<f8'", "(0, 4294967296, 4294967296)"), "overflows"},
		{with("'<f8'", "(99999999999999999999,)"), "overflows"},
		{with("'<f8'", "(-1,)"), "negative"},
		{with("'<f8'", "(1.0,)"), "not an integer"},
		{with("'<f8'", "(184)"), "not a tuple"},
		{with("'<f8'", "("+strings.Repeat("1,", 65)+")"), "65 axes"},
		{golden(t, "objects"), "pickled Python objects"},
		{with("[('a', [('b', '|O', (2,))])]", "()"), "pickled Python objects"},
		{with("'<f3'", "()"), "dtype '<f3' is not one of"},
		{with("'<i8[s]'", "()"), "is not one of"},
		{with("'\x1b[2J'", "()"), `'\x1b[2J'`},
		{with("'<U4611686018427387904'", "()"), "one element overflows"},
		{with("[('a', '<f8', (4294967296, 4294967296))]", "()"), "one element overflows"},
		{with("[('a', '|u1'), ('a', '|u1')]", "()"), "more than once"},
		{with("[('a',)]", "()"), "is not (name, type)"},
		{with("[(1, '|u1')]", "()"), "not a string"},
		{with("None", "()"), "neither a type string"},
		{with(strings.Repeat("[", 100000), "()"), "nest more than 200"},
		{file(1, "{'descr': '<f8', 'shape': ()}", 8), "'fortran_order' is missing"},
		{file(1, "{'descr': '<f8', 'shape': (), 'fortran_order': 0}", 8), "not True or False"},
		{file(1, "{'extra': 1}", 8), "unknown key 'extra'"},
		{file(1, "{'descr': '<f8", 8), "closing quote"},
		{file(1, "{'descr': '<f8' 'shape'", 8), "expected ',' or '}'"},
		{file(1, "{} x", 8), "the end of the header"},
		{file(1, "[]", 8), "not a dictionary"},
		{file(1, "", 0), "the header ends"},
		{file(3, dictionary("[('\xe9', '|u1')]", "()"), 1), "UTF-8"},
	} {
		_, _, err := load(c.file)
		assert.ErrorContains(t, err, c.want)
	}
}

func TestEveryPrefixIsCutShort(t *testing.T) {
	for _, name := range []string{"records", "version2"} {
		b := golden(t, name)
		for n := 1; n < len(b); n++ {
			_, _, err := load(b[:n])
			require.ErrorContains(t, err, "cut short", "%d bytes of %s", n, name)
		}
	}
}

func FuzzLoad(f *testing.F) {
	for _, name := range []string{"scalar", "empty", "records", "version3", "objects"} {
		f.Add(golden(f, name))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		// Framing the input as well lets the fuzzer past the magic and the length.
		for _, b := range [][]byte{b, file(3, string(b[min(len(b), 10):]), 256)} {
			h, offset, err := load(b)
			if err != nil {
				continue
			}
			size, err := h.DataSize()
			require.NoError(t, err)
			require.LessOrEqual(t, int64(offset)+size, int64(len(b)))
			again, err := Decode(h.Encode())
			require.NoError(t, err)
			h.Fortran = h.Fortran && h.orderMatters()
			require.Equal(t, h, again)
		}
	})
}

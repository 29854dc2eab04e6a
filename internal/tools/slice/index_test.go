package slice

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// cube is a 4×5×6 array of bytes.
var cube = view{shape: []int64{4, 5, 6}, strides: []int64{30, 6, 1}}

func indexCube(text string) (view, error) {
	terms, err := parseIndex(text)
	if err != nil {
		return view{}, err
	}
	return cube.index(terms)
}

func TestIndex(t *testing.T) {
	const huge = "99999999999999999999999"
	for text, want := range map[string]view{
		"":                            cube,
		"()":                          cube,
		" ... ":                       cube,
		":,:,…,:":                     cube,
		"None:None:None,":             cube,
		"-" + huge + ":" + huge:       cube,
		"-1":                          {90, []int64{5, 6}, []int64{6, 1}},
		"( 1 , +2, - 3 )":             {45, nil, nil},
		"...,2":                       {2, []int64{4, 5}, []int64{30, 6}},
		"1:1_000,::2,0":               {30, []int64{3, 3}, []int64{30, 12}},
		"0,0,::-1":                    {5, []int64{6}, []int64{-1}},
		"0,0,100:-100:-4":             {5, []int64{2}, []int64{-4}},
		"0,0,-2:0:-2":                 {4, []int64{2}, []int64{-2}},
		"0,0,3:3":                     {0, []int64{0}, []int64{1}},
		"0,0,-100::-1":                {0, []int64{0}, []int64{1}},
		"::-" + huge + ",0,0":         {90, []int64{1}, []int64{30}},
		"None,1,Ellipsis,np.newaxis,": {30, []int64{1, 5, 6, 1}, []int64{0, 6, 1, 0}},
	} {
		got, err := indexCube(text)
		require.NoError(t, err, text)
		assert.Equal(t, want, got, text)
	}
}

func TestBadIndex(t *testing.T) {
	for text, want := range map[string]string{
		"4":                           "index 4 is out of bounds for axis 0 with size 4",
		"None,...,-7":                 "index -7 is out of bounds for axis 2 with size 6",
		"99999999999999999999":        "index 99999999999999999999 is out of bounds",
		"1,1,1,1":                     "array is 3-dimensional, but 4 were indexed",
		"...,...":                     "single ellipsis",
		"::0":                         "step cannot be zero",
		"1:2:3:4":                     "too many colons",
		"1,,2":                        "entry is empty",
		",":                           "entry is empty",
		"1.5":                         "'1.5' is not an integer",
		"1 2":                         "'1 2' is not an integer",
		"True":                        "'True' is not an integer",
		"0:end":                       "'end' is not an integer",
		"[1,2]":                       "advanced indexing",
		"(1,2),":                      "advanced indexing",
		strings.Repeat("None,", 1000): "at most 64 axes",
	} {
		_, err := indexCube(text)
		assert.ErrorContains(t, err, want, text)
	}
}

func TestBadAxes(t *testing.T) {
	for want, axes := range map[string][]int{
		"each of its 3 axes":       {1, 0},
		"axis 3 is out of bounds":  {0, 1, 3},
		"axis -4 is out of bounds": {0, 1, -4},
		"axis 2 is repeated":       {2, 0, -1},
	} {
		_, err := cube.transpose(axes)
		assert.ErrorContains(t, err, want)
	}
}

// FuzzIndex holds that whatever is accepted stays inside the array, and takes no
// element twice.
func FuzzIndex(f *testing.F) {
	for _, text := range []string{"10:20,::2", "...,-1", "(None,3:-9:-2,)", "::-9223372036854775808"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		v, err := indexCube(text)
		if err != nil {
			return
		}
		offsets := []int64{v.offset}
		for i, n := range v.shape {
			var next []int64
			for _, offset := range offsets {
				for k := range n {
					next = append(next, offset+k*v.strides[i])
				}
			}
			offsets = next
		}
		var seen [120]bool
		for _, offset := range offsets {
			require.True(t, 0 <= offset && offset < 120 && !seen[offset], "offset %d", offset)
			seen[offset] = true
		}
	})
}

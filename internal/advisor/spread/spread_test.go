package spread

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestParse(t *testing.T) {
	for text, want := range map[string]string{
		"(Block, Block)": "(Block, Block)", " BLOCK ,\t* ": "(Block, *)", "cyclic(1)": "(Cyclic)", "( * , Cyclic( 16 ) )": "(*, Cyclic(16))",
	} {
		p, err := Parse(text)
		require.NoError(t, err)
		assert.Equal(t, want, p.String())
	}
	for _, text := range []string{"", "()", "(Block", "Block,", "Blok", "cyclic(0)", "cyclic(99999999999)", strings.Repeat("*,", MaxAxes) + "*"} {
		_, err := Parse(text)
		assert.Error(t, err, text)
	}
	_, err := ParseStorage("cyclic,*")
	assert.ErrorContains(t, err, "no way to store")
}

func TestConforms(t *testing.T) {
	for _, c := range []struct {
		access, stored string
		want           bool
	}{
		{"block,*", "block,*", true}, {"block,block", "block,*", false}, {"*,block", "block,*", false}, {"cyclic,*", "block,*", false},
		{"*,block", "*,block", true}, {"block,block", "block,block", true}, {"*,*", "*,block", true}, {"block,*", "*,*", true},
	} {
		access, _ := Parse(c.access)
		stored, _ := Parse(c.stored)
		assert.Equal(t, c.want, access.Conforms(stored), "%v", c)
	}
}

func FuzzParse(f *testing.F) {
	for _, seed := range []string{"(Block, Cyclic(4), *)", "1024x768", "[3, 4]"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if p, err := Parse(text); err == nil {
			again, err := Parse(p.String())
			require.NoError(t, err)
			require.Equal(t, p, again)
		}
		if shape, err := ParseShape(text); err == nil {
			again, err := ParseShape(FormatShape(shape))
			require.NoError(t, err)
			require.Equal(t, shape, again)
		}
	})
}

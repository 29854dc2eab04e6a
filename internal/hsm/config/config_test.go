package config

import (
	"math"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestFileOfVersion1(t *testing.T) {
	c, err := Load("testdata/v1.toml")
	require.NoError(t, err)
	require.Equal(t, []Class{
		{Name: "checkpoint", StripeSize: 8 << 20, MinSize: 1 << 30, MaxSize: math.MaxInt64},
		{Name: "small", StripeCount: 1, StripeSize: 1 << 20, MaxSize: 4 << 20},
		{Name: "standard", StripeCount: 4, StripeSize: 1 << 20},
	}, c.Classes)
	want := Default().Limits
	want.Connections, want.Lease = 500, 90*time.Second
	require.Equal(t, want, c.Limits)

	text, err := os.ReadFile("testdata/v1.toml")
	require.NoError(t, err)
	windows, err := Parse("f", []byte("\ufeff"+strings.ReplaceAll(string(text), "\n", "\r\n")))
	require.NoError(t, err)
	require.Equal(t, c, windows)

	empty, err := Parse("f", nil)
	require.NoError(t, err)
	require.Equal(t, Default(), empty)
}

func TestChoose(t *testing.T) {
	c, err := Load("testdata/v1.toml")
	require.NoError(t, err)
	for _, tc := range []struct {
		Request
		name  string
		count int
		size  int64
	}{
		{Request{}, "standard", 4, mib},
		{Request{SizeHint: 4*mib - 1}, "small", 1, mib},
		{Request{SizeHint: 4 * mib}, "standard", 4, mib},
		{Request{SizeHint: 1 << 30}, "checkpoint", 0, 8 * mib},
		{Request{Class: "small", SizeHint: 1 << 40}, "small", 1, mib},
		{Request{StripeCount: 1}, "small", 1, mib},
		{Request{StripeCount: 4, SizeHint: 1}, "standard", 4, mib},
		{Request{StripeSize: mib}, "standard", 4, mib},
		{Request{StripeSize: 8 * mib}, "checkpoint", 0, 8 * mib},
		{Request{StripeCount: 3, StripeSize: 65536}, "standard", 3, 65536},
		{Request{Class: "checkpoint", StripeCount: 2}, "checkpoint", 2, 8 * mib},
		{Request{StripeCount: 1 << 20, StripeSize: 1}, "standard", MaxStripeCount, MinStripeSize},
	} {
		k, err := c.Choose(tc.Request)
		require.NoError(t, err)
		require.Equal(t, []any{tc.name, tc.count, tc.size}, []any{k.Name, k.StripeCount, k.StripeSize}, "%+v", tc.Request)
	}
	_, err = c.Choose(Request{Class: "chekpoint"})
	require.ErrorIs(t, err, syscall.EINVAL)
	require.ErrorContains(t, err, "the nearest is checkpoint")
}

var mistakes = map[string]string{
	"[class.a]\n\nstripe_cuont = 2":                    "f:3: class.a.stripe_cuont is not a setting (the nearest is stripe_count",
	"\n[limit]\nlease = '1s'":                          "f:2: limit is not a setting (the nearest is limits",
	"[class.a]\n[class.b]\ndefault_class = 'a'":        "f:3: class.b.default_class is not a setting (move it above",
	"lease = '1s'":                                     "f:1: lease is not a setting (it belongs under [limits])",
	"[class.a]\nstripe_size = '4 megs'":                `f:2: class.a.stripe_size = "4 megs" is not a size`,
	"[class.a]\nstripe_size = 4MiB":                    "f:2: ",
	"[class.a]\nstripe_size = 4":                       "f:2: class.a.stripe_size is 4B, and must be at least 512B",
	"[class.a]\nstripe_count = -1":                     "f:2: class.a.stripe_count is -1, and must be from 0 to 256",
	"[class.a]\nstripe_count = '2'":                    "f:2: class.a.stripe_count must be a whole number",
	"[class.a]\nmin_size = 9\nmax_size = 9":            "f:3: class.a.max_size must be more than min_size",
	"[class.a]\nmax_size = 9\n[class.b]\nmin_size = 8": "f:3: class.b and class a both take files of 8B",
	"[class.a]\n[class.b]":                             "f:1: class has no default",
	"\ndefault_class = 'smal'":                         `f:2: default_class is "smal", which is not a class (the nearest is small`,
	"[class.a]\n[class.a]":                             "f:2: ",
	"[limits]\nlocks = 1\nlocks = 2":                   "f:3: ",
	"[[class]]\nname = 'a'":                            "f:1: class must be a table, with single brackets",
	"[class]\nstripe_count = 1":                        "f:2: class.stripe_count is outside any class",
	"[class.\"a\\u001b\"]":                             `f:1: class."a\x1b" is not a name for a class`,
	"\n\nlimits = { lease = 5 }":                       "f:3: limits.lease must be a time with its unit",
	"[limits]\nlease = '1ms'":                          `f:2: limits.lease is "1ms", and must be a time from 100ms`,
	"version = 2\nnew_thing = 1":                       "f:1: version is 2, and this program reads up to 1",
	"[" + strings.Repeat("a.", 20) + "a]":              "f:1: keys are nested more than 16 deep",
	"a = " + strings.Repeat("[", 100_000):              "f:1: ",
	strings.Repeat("#", maxFile+1):                     "f: over the limit of 256 KiB",
}

func TestErrorsNameLineAndCause(t *testing.T) {
	for text, want := range mistakes {
		_, err := Parse("f", []byte(text))
		require.ErrorContains(t, err, want, "%.80q", text)
	}
}

func FuzzParse(f *testing.F) {
	for text := range mistakes {
		f.Add([]byte(text[:min(len(text), 200)]))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		c, err := Parse("f", data)
		if err != nil {
			require.NotContains(t, err.Error(), "\x1b")
			return
		}
		k, err := c.Choose(Request{})
		require.NoError(t, err)
		require.GreaterOrEqual(t, k.StripeSize, int64(MinStripeSize))
	})
}

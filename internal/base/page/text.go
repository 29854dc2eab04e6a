package page

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/dustin/go-humanize"
)

// Printable spells out, as Go would, what has no visible form: control
// characters, changes of writing direction, and bytes that are not UTF-8.
func Printable(s string) string {
	var b strings.Builder
	for len(s) > 0 {
		r, n := utf8.DecodeRuneInString(s)
		if unicode.IsGraphic(r) && (r != utf8.RuneError || n > 1) {
			b.WriteString(s[:n])
		} else {
			quoted := strconv.Quote(s[:n])
			b.WriteString(quoted[1 : len(quoted)-1])
		}
		s = s[n:]
	}
	return b.String()
}

// Number writes v to three significant digits, or whole if it has more.
func Number(v float64) string {
	if v == 0 || math.Abs(v) >= 100 {
		return humanize.Commaf(math.Round(v))
	}
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(v, 'e', 2, 64), 64) // its own output
	return strconv.FormatFloat(rounded, 'f', -1, 64)
}

// Bytes writes a size.
func Bytes[T int64 | float64](n T) string {
	v, units := float64(n), []string{"B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"}
	for ; v >= 1024 && len(units) > 1; units = units[1:] {
		v /= 1024
	}
	return Number(v) + " " + units[0]
}

// Time writes a number of nanoseconds.
func Time[T ~int64 | float64](nanoseconds T) string {
	v, units := float64(nanoseconds), []string{"ns", "µs", "ms", "s"}
	if v == 0 {
		return "0"
	}
	for ; math.Abs(v) >= 999.5 && len(units) > 1; units = units[1:] {
		v /= 1000
	}
	return Number(v) + " " + units[0]
}

// Percent writes part as a share of whole.
func Percent[T int64 | float64](part, whole T) string {
	if part <= 0 || whole <= 0 {
		return "0%"
	}
	share := 100 * float64(part) / float64(whole)
	if share < 1 {
		return "<1%"
	}
	return fmt.Sprintf("%.0f%%", share)
}

// Count writes a number of things, whose name takes an "s" in the plural.
func Count[T int | int64](n T, thing string) string {
	if n != 1 {
		thing += "s"
	}
	return humanize.Comma(int64(n)) + " " + thing
}

// RoundStep returns the least distance between an axis's ticks that is 1, 2 or 5
// times a power of ten, and no less than least, which is positive.
func RoundStep(least float64) float64 {
	step := math.Pow(10, math.Floor(math.Log10(least)))
	for _, factor := range []float64{1, 2, 5} {
		if step*factor >= least {
			return step * factor
		}
	}
	return step * 10
}

package hints

import (
	"errors"
	"fmt"
	"math/big"
	"strings"
)

const prefixes = "KMGTP"

var errNotSize = errors.New("is not a size (try 4MiB)")

// ParseSize reads a number of bytes such as 4194304, 4M, 4 MiB or 1.5g. Every
// unit is a power of 1,024, MB included, as in ROMIO's and Lustre's manuals.
func ParseSize(text string) (int64, error) {
	n, err := parseSize(strings.TrimSpace(text))
	if err != nil {
		return 0, fmt.Errorf("%s %w", quote(text), err)
	}
	return n, nil
}

// parseSize is exact, where humanize.ParseBytes rounds, and reads 4M as 4,000,000.
func parseSize(text string) (int64, error) {
	const longest = 64 // keeps the arithmetic cheap
	text = strings.TrimPrefix(text, "+")
	unit := strings.TrimLeft(text, "0123456789.")
	if len(text) > longest {
		return 0, errNotSize
	}
	number := text[:len(text)-len(unit)]
	amount, ok := new(big.Rat).SetString(number)
	shift, known := unitShift(strings.ToUpper(strings.TrimSpace(unit)))
	if !ok || !known || shift == 0 && strings.Contains(number, ".") {
		return 0, errNotSize
	}
	amount.Mul(amount, new(big.Rat).SetInt64(1<<shift))
	switch {
	case !amount.IsInt():
		return 0, errors.New("is not a whole number of bytes (try a smaller unit)")
	case !amount.Num().IsInt64():
		return 0, errors.New("is too large a size")
	}
	return amount.Num().Int64(), nil
}

func unitShift(unit string) (shift int, known bool) {
	switch unit {
	case "", "B", "BYTE", "BYTES":
		return 0, true
	}
	power, rest := strings.IndexByte(prefixes, unit[0]), unit[1:]
	return 10 * (power + 1), power >= 0 && (rest == "" || rest == "B" || rest == "I" || rest == "IB")
}

// FormatSize writes n in the largest unit that divides it.
func FormatSize(n int64) string {
	unit := "B"
	for _, prefix := range prefixes {
		if n == 0 || n%kib != 0 {
			break
		}
		n, unit = n/kib, string(prefix)+"iB"
	}
	return fmt.Sprint(n, unit)
}

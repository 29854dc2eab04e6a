package hints

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode"
)

// Keys of the hints whose effect depends on the file.
const (
	KeyClass         = "collio_class"
	KeyPrefetch      = "collio_prefetch"
	KeyPin           = "collio_pin"
	KeyOnClose       = "collio_on_close"
	KeySubfile       = "collio_subfile"
	KeySuperfile     = "collio_superfile"
	KeyContainer     = "collio_container"
	KeyAdvise        = "collio_advise"
	KeyAccessPattern = "collio_access_pattern"
	KeyDirectRead    = "direct_read"
	KeyDirectWrite   = "direct_write"
	KeySieveWrite    = "romio_ds_write"
)

// Values of Settings.OnClose and Settings.SubfileCompression.
const (
	Migrate = "migrate"
	Purge   = "purge"
	Zstd    = "zstd"
)

// NoGap is a gap of 0 that was asked for, since 0 leaves the choice open.
const NoGap = -1

const maxDimensions = 16

// Subfiled reports whether a new file is to be a subfiled array.
func (s *Settings) Subfiled() bool {
	return s.Subfile == Enable || s.Subfile == Auto && len(s.SubfileShape) > 0
}

// atOpen reports whether a hint counts only when the file is opened.
func atOpen(key string) bool {
	return strings.HasPrefix(key, KeySubfile) || slices.Contains([]string{
		KeyClass, "collio_size_hint", KeyPrefetch, KeyPin, KeyOnClose, KeySuperfile, KeyContainer, KeyAdvise, KeyAccessPattern,
		KeyDirectRead, KeyDirectWrite,
	}, key)
}

// MergeLate is Merge for a file that is open already, and so sets aside the
// hints that come too late.
func (s Set) MergeLate(over Set) Set {
	for key, text := range over.pairs {
		if h := byKey[key]; h != nil && atOpen(key) && text != s.pairs[key] {
			over = over.Unmet(key, "it counts only when the file is opened")
		}
	}
	return s.Merge(over)
}

// UnmetLayout is Unmet for the hints that describe a new subfiled array.
func (s Set) UnmetLayout(reason string) Set {
	for key := range s.pairs {
		if byKey[key] != nil && strings.HasPrefix(key, KeySubfile+"_") {
			s = s.Unmet(key, reason)
		}
	}
	return s
}

// WithLayout is Unmet for the hints that ask for another layout than the file
// has. stripable says whether its storage takes one at all.
func (s Set) WithLayout(size int64, count, firstDevice int, stripable bool) Set {
	reason, asked := "the file has another layout", *s.resolved()
	if !stripable {
		reason = "this storage takes no layout from Collio"
	}
	if asked.StripeSize != 0 && size == 0 {
		s = s.Unmet(keyStripeSize, reason+", so it at most aligns the file domains")
	} else if asked.StripeSize != 0 && asked.StripeSize != size {
		s = s.Unmet(keyStripeSize, reason)
	}
	if asked.StripeCount != 0 && asked.StripeCount != count && (asked.StripeCount > 0 || count == 0) {
		s = s.Unmet(keyStripeCount, reason)
	}
	if asked.FirstDevice != 0 && asked.FirstDevice != firstDevice {
		s = s.Unmet(keyDevice, reason).Unmet(keyLustreDevice, reason)
	}
	return s
}

// option is a toggle that is read back only if it is set, since most files have
// no use for it.
func option(field func(*Settings) *Switch) value {
	v := toggle(field)
	v.get = func(s *Settings) string { return strings.TrimPrefix(field(s).String(), automatic) }
	return v
}

func name(field func(*Settings) *string) value {
	return value{
		syntax: "text",
		get:    func(s *Settings) string { return *field(s) },
		set: func(s *Settings, text string) error {
			if text == "" || strings.ContainsFunc(text, unicode.IsControl) {
				return errors.New("is empty or has a control character")
			}
			// "default" may well be the name of a class.
			if *field(s) = text; strings.EqualFold(text, automatic) {
				*field(s) = ""
			}
			return nil
		},
	}
}

// choice takes one of some words, or "none".
func choice(field func(*Settings) *string, words ...string) value {
	syntax := strings.Join(words, ", ") + " or none"
	return value{
		syntax: syntax,
		get:    func(s *Settings) string { return *field(s) },
		set: func(s *Settings, text string) error {
			switch word := strings.ToLower(text); {
			case slices.Contains(words, word):
				*field(s) = word
			case word == "none" || isAutomatic(word):
				*field(s) = ""
			default:
				return errors.New("is not " + syntax)
			}
			return nil
		},
	}
}

func gap(field func(*Settings) *int64) value {
	v := size(0, tib, field)
	get, set := v.get, v.set
	v.get = func(s *Settings) string {
		if *field(s) == NoGap {
			return "0"
		}
		return get(s)
	}
	v.set = func(s *Settings, text string) error {
		err := set(s, text)
		if !isAutomatic(text) {
			*field(s) = cmp.Or(*field(s), NoGap)
		}
		return err
	}
	return v
}

func shape(field func(*Settings) *[]int64) value {
	return value{
		syntax: "lengths, such as 64x64x32",
		get:    func(s *Settings) string { return FormatShape(*field(s)) },
		set: func(s *Settings, text string) (err error) {
			if *field(s) = nil; !isAutomatic(text) {
				*field(s), err = parseShape(text)
			}
			return err
		},
	}
}

// ParseShape reads lengths such as 64x64x32, 64,64,32 or (64, 64, 32).
func ParseShape(text string) ([]int64, error) {
	lengths, err := parseShape(text)
	if err != nil {
		return nil, fmt.Errorf("%s %w", quote(text), err)
	}
	return lengths, nil
}

func parseShape(text string) (lengths []int64, err error) {
	errNotShape := fmt.Errorf("is not a shape of 1 to %d positive lengths (try 64x64x32)", maxDimensions)
	separates := func(c rune) bool { return unicode.IsSpace(c) || strings.ContainsRune("xX×*,", c) }
	for field := range strings.FieldsFuncSeq(strings.Trim(trim(text), "()[]"), separates) {
		n, err := strconv.ParseInt(field, 10, 64)
		if err != nil || n < 1 || len(lengths) == maxDimensions {
			return nil, errNotShape
		}
		lengths = append(lengths, n)
	}
	if len(lengths) == 0 {
		return nil, errNotShape
	}
	return lengths, nil
}

// FormatShape is the reverse of [ParseShape].
func FormatShape(lengths []int64) string {
	items := make([]string, len(lengths))
	for i, n := range lengths {
		items[i] = strconv.FormatInt(n, 10)
	}
	return strings.Join(items, "x")
}

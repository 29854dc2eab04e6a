package hints

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"
)

// value ties the text of a hint to its fields of Settings.
type value struct {
	syntax string
	// set's error completes a sentence whose subject is the text.
	set func(s *Settings, text string) error
	// get returns text that set accepts, or "" if the choice is still open.
	get func(s *Settings) string
}

const (
	automatic = "automatic"
	waitAll   = "wait_all"
)

func isAutomatic(text string) bool {
	return slices.Contains([]string{automatic, "auto", "default"}, strings.ToLower(text))
}

func decimal(n int64) string {
	if n == 0 {
		return ""
	}
	return strconv.FormatInt(n, 10)
}

func size(least, most int64, field func(*Settings) *int64) value {
	return value{
		syntax: fmt.Sprintf("size, %s to %s", FormatSize(least), FormatSize(most)),
		get:    func(s *Settings) string { return decimal(*field(s)) },
		set: func(s *Settings, text string) error {
			if isAutomatic(text) {
				*field(s) = 0
				return nil
			}
			n, err := parseSize(text)
			if err == nil && (n < least || n > most) {
				err = fmt.Errorf("is out of range (use %s to %s)", FormatSize(least), FormatSize(most))
			}
			*field(s) = n
			return err
		},
	}
}

func count(least int, field func(*Settings) *int) value {
	return value{
		syntax: fmt.Sprintf("whole number, %d or more", least),
		get:    func(s *Settings) string { return decimal(int64(*field(s))) },
		set: func(s *Settings, text string) error {
			if isAutomatic(text) {
				*field(s) = 0
				return nil
			}
			n, err := strconv.ParseInt(text, 10, 32)
			if errors.Is(err, strconv.ErrSyntax) {
				return errors.New("is not a whole number (try 4)")
			}
			if err != nil || int(n) < least {
				return fmt.Errorf("is out of range (use %d to %d)", least, math.MaxInt32)
			}
			*field(s) = int(n)
			return nil
		},
	}
}

// parseSwitch takes ROMIO's words and MPI's alike, since people mix them up.
func parseSwitch(text string) (Switch, bool) {
	switch strings.ToLower(text) {
	case "enable", "enabled", "true", "on", "yes", "1":
		return Enable, true
	case "disable", "disabled", "false", "off", "no", "0":
		return Disable, true
	}
	return Auto, isAutomatic(text)
}

func toggle(field func(*Settings) *Switch) value {
	return value{
		syntax: "enable, disable or automatic",
		get:    func(s *Settings) string { return field(s).String() },
		set: func(s *Settings, text string) error {
			var ok bool
			if *field(s), ok = parseSwitch(text); !ok {
				return errors.New("is not enable, disable or automatic")
			}
			return nil
		},
	}
}

func boolean(set func(*Settings, Switch), get func(*Settings) string) value {
	return value{syntax: "true or false", get: get, set: func(s *Settings, text string) error {
		position, ok := parseSwitch(text)
		if !ok {
			return errors.New("is not true or false")
		}
		set(s, position)
		return nil
	}}
}

var collectiveBuffering = boolean(
	func(s *Settings, to Switch) { s.CollectiveRead, s.CollectiveWrite = to, to },
	func(s *Settings) string {
		if s.CollectiveWrite == Auto {
			return ""
		}
		return strconv.FormatBool(s.CollectiveWrite == Enable)
	})

var noIndependent = boolean(
	func(s *Settings, to Switch) {
		if to == Enable {
			s.CollectiveRead, s.CollectiveWrite = Enable, Enable
		}
	},
	func(s *Settings) string { return strconv.FormatBool(s.CollectiveWrite == Enable) })

// device takes an index from 0, or -1 for any, as Lustre does.
var device = func() value {
	v := count(-1, func(s *Settings) *int { return &s.FirstDevice })
	set := v.set
	v.set = func(s *Settings, text string) error {
		err := set(s, text)
		if !isAutomatic(text) {
			s.FirstDevice++
		}
		return err
	}
	v.get = func(s *Settings) string {
		if s.FirstDevice == 0 {
			return ""
		}
		return strconv.Itoa(s.FirstDevice - 1)
	}
	return v
}()

// truth is a boolean that is read back only if it is true.
func truth(field func(*Settings) *bool) value {
	return boolean(func(s *Settings, to Switch) { *field(s) = to == Enable }, func(s *Settings) string {
		if !*field(s) {
			return ""
		}
		return "true"
	})
}

var memoryLimit = func() value {
	v := size(64*kib, tib, func(s *Settings) *int64 { return &s.MemoryLimit })
	v.get = func(s *Settings) string { return decimal(cmp.Or(s.MemoryLimit, DefaultMemoryLimit)) }
	return v
}()

var permissions = value{
	syntax: "octal, 0001 to 0777",
	get: func(s *Settings) string {
		if s.Perm == 0 {
			return ""
		}
		return fmt.Sprintf("%04o", uint32(s.Perm))
	},
	set: func(s *Settings, text string) error {
		n, err := strconv.ParseUint(strings.TrimPrefix(text, "0o"), 8, 9)
		if (err != nil || n == 0) && !isAutomatic(text) {
			return errors.New("is not a set of permissions in octal (try 0644)")
		}
		s.Perm = fs.FileMode(n)
		return nil
	},
}

var dispatch = value{
	syntax: waitAll + ", eager or a registered name",
	get:    func(s *Settings) string { return cmp.Or(s.Dispatch, waitAll) },
	set: func(s *Settings, text string) error {
		switch lower := strings.ToLower(text); {
		case lower == waitAll || isAutomatic(text):
			s.Dispatch = ""
		case len(strings.Fields(text)) != 1 || len(lower) > maxReportValue:
			return errors.New("is not the name of a policy (try " + waitAll + " or eager)")
		default:
			s.Dispatch = lower
		}
		return nil
	},
}

var eagerWait = value{
	syntax: "duration, up to 1h",
	get: func(s *Settings) string {
		return strings.Replace(cmp.Or(s.EagerWait, DefaultEagerWait).String(), "µ", "u", 1)
	},
	set: func(s *Settings, text string) error {
		if isAutomatic(text) {
			s.EagerWait = 0
			return nil
		}
		d, err := time.ParseDuration(strings.ToLower(strings.Join(strings.Fields(text), "")))
		if err != nil || d < 0 || d > time.Hour {
			return errors.New("is not a duration of up to 1h (try 10ms)")
		}
		s.EagerWait = max(d, time.Nanosecond) // 0 would mean the default
		return nil
	},
}

var order = value{
	syntax: "file or rank",
	get: func(s *Settings) string {
		if s.OrderByRank {
			return "rank"
		}
		return "file"
	},
	set: func(s *Settings, text string) error {
		s.OrderByRank = strings.EqualFold(text, "rank")
		if !s.OrderByRank && !strings.EqualFold(text, "file") && !isAutomatic(text) {
			return errors.New("is not file or rank")
		}
		return nil
	},
}

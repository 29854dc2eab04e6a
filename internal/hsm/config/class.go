package config

import (
	"fmt"
	"math"
	"regexp"
	"slices"
	"strings"
	"syscall"

	"github.com/collio/collio/internal/hints"
)

// Limits on a layout, whether it comes from the file or from hints.
const (
	MaxStripeCount = 256
	MinStripeSize  = 512
	MaxStripeSize  = 1 << 30
)

const (
	mib        = 1 << 20
	maxClasses = 256
)

var className = regexp.MustCompile(`^[A-Za-z0-9_-]{1,64}$`)

// Class is a class of service: how the files in it are laid out.
type Class struct {
	Name        string
	StripeCount int // 0 means every mover
	StripeSize  int64
	// A size hint in [MinSize, MaxSize) chooses the class. None does if MaxSize is 0.
	MinSize, MaxSize int64
}

func defaultClasses() []Class {
	return []Class{
		{Name: "large", StripeSize: 4 * mib, MinSize: 4096 * mib, MaxSize: math.MaxInt64},
		{Name: "small", StripeCount: 1, StripeSize: mib, MaxSize: mib},
		{Name: "standard", StripeSize: mib},
	}
}

// Request is what a client says about a new file. Zero values say nothing.
type Request struct {
	Class       string
	SizeHint    int64
	StripeCount int   // striping_factor
	StripeSize  int64 // striping_unit
}

// Class returns the class with a name.
func (c *Config) Class(name string) (Class, bool) {
	i := slices.IndexFunc(c.Classes, func(k Class) bool { return k.Name == name })
	if i < 0 {
		return Class{}, false
	}
	return c.Classes[i], true
}

// Choose returns the class for a new file: the one named, or else one that has
// the stripes asked for, or else the one for the size, or else the default. Stripes
// that were asked for replace the class's own, brought within the limits, since
// they are hints. An unknown name is an error that matches EINVAL.
func (c *Config) Choose(r Request) (Class, error) {
	class, ok := c.Class(r.Class)
	if !ok && r.Class != "" {
		return Class{}, fmt.Errorf("no class of service is named %.64q (%s): %w", r.Class, suggest(r.Class, c.names()), syscall.EINVAL)
	}
	if !ok {
		class = c.unnamed(r)
	}
	if r.StripeCount > 0 {
		class.StripeCount = min(r.StripeCount, MaxStripeCount)
	}
	if r.StripeSize > 0 {
		class.StripeSize = min(max(r.StripeSize, MinStripeSize), MaxStripeSize)
	}
	return class, nil
}

func (c *Config) unnamed(r Request) Class {
	usual, _ := c.Class(c.DefaultClass)
	for _, k := range c.Classes {
		if r.SizeHint > 0 && k.MinSize <= r.SizeHint && r.SizeHint < k.MaxSize {
			usual = k
		}
	}
	striped := func(k Class) bool {
		return (r.StripeCount <= 0 || r.StripeCount == k.StripeCount) && (r.StripeSize <= 0 || r.StripeSize == k.StripeSize)
	}
	if i := slices.IndexFunc(c.Classes, striped); i >= 0 && !striped(usual) {
		return c.Classes[i]
	}
	return usual
}

func (c *Config) names() []string {
	names := make([]string, len(c.Classes))
	for i, k := range c.Classes {
		names[i] = k.Name
	}
	return names
}

// readClasses replaces the built-in classes if the file has any of its own.
func (c *Config) readClasses(top *table) {
	all := top.table("class")
	names := all.keys()
	if len(names) > maxClasses {
		top.fail("class", "has %d classes, and the limit is %d", len(names), maxClasses)
		return
	}
	if len(names) > 0 {
		c.Classes = nil
	}
	for _, name := range names {
		if !className.MatchString(name) {
			all.fail(name, "is not a name for a class (use up to 64 letters, digits, - and _)")
		}
		if _, ok := all.values[name].(map[string]any); !ok {
			all.fail(name, "is outside any class (begin each class with a line such as [class.fast])")
		}
		k := readClass(name, all.table(name))
		for _, other := range c.Classes {
			if max(k.MinSize, other.MinSize) < min(k.MaxSize, other.MaxSize) {
				all.fail(name, "and class %s both take files of %s (change a min_size or a max_size)",
					other.Name, hints.FormatSize(max(k.MinSize, other.MinSize)))
			}
		}
		c.Classes = append(c.Classes, k)
	}
	named := top.text("default_class", &c.DefaultClass)
	switch _, ok := c.Class(c.DefaultClass); {
	case ok:
	case named:
		top.fail("default_class", "is %.64q, which is not a class (%s)", c.DefaultClass, suggest(c.DefaultClass, c.names()))
	case len(c.Classes) == 1:
		c.DefaultClass = c.Classes[0].Name
	default:
		top.fail("class", "has no default (put default_class = %q on the first line, or another of: %s)", names[0], strings.Join(names, ", "))
	}
}

func readClass(name string, t *table) Class {
	k := Class{Name: name, StripeSize: mib}
	t.count("stripe_count", 0, MaxStripeCount, &k.StripeCount)
	t.size("stripe_size", MinStripeSize, MaxStripeSize, &k.StripeSize)
	if t.size("min_size", 0, math.MaxInt64-1, &k.MinSize) {
		k.MaxSize = math.MaxInt64
	}
	if t.size("max_size", 1, math.MaxInt64, &k.MaxSize) && k.MaxSize <= k.MinSize {
		t.fail("max_size", "must be more than min_size, which is %s", hints.FormatSize(k.MinSize))
	}
	return k
}

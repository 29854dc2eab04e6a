package hints

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"strings"
	"sync/atomic"
	"time"
)

// Question is what the advisor is told of a file that is about to be opened.
type Question struct {
	Name                string // absolute, if it is a plain path
	Ranks, Hosts        int
	Processes           bool // the ranks are not goroutines
	Read, Write, Create bool
	Pattern             string            // the hint collio_access_pattern, unchecked; may be empty
	Given               map[string]string // all hints that were given, normalised
}

// Advisor returns the hints that suit a file.
type Advisor = func(context.Context, Question) (map[string]string, error)

// adviceTimeout is how long an advisor is given, by its context.
const adviceTimeout = 10 * time.Second

var advisor atomic.Pointer[Advisor]

// RegisterAdvisor makes a the advisor of this process. One rank asks it, once
// for each open that has collio_advise enabled.
func RegisterAdvisor(a Advisor) { advisor.Store(&a) }

// Advised returns s with the advisor's hints beneath its own, if it asks for
// them. It fills in q's Pattern and Given. Advice that cannot be had is no
// error: collio_advise is then reported as unused, with the cause.
func (s Set) Advised(ctx context.Context, q Question) Set {
	if s.resolved().Advise != Enable {
		return s
	}
	q.Pattern, q.Given = s.resolved().AccessPattern, maps.Clone(s.pairs)
	pairs, err := askAdvisor(ctx, q)
	var advice Set
	if err == nil {
		advice, err = Parse(pairs)
	}
	if err != nil {
		return s.Unmet(KeyAdvise, err.Error())
	}
	kept := map[string]string{}
	for key, text := range advice.pairs {
		if advisable(key) && !s.settles(key, text) {
			kept[key] = text
		}
	}
	return newSet(kept).Merge(s)
}

// advisable leaves out the hints that could fail an open, or open another file.
func advisable(key string) bool {
	switch key {
	case keyHosts, keyList, "collio_placement", "collio_dispatch", KeyClass, KeySuperfile, KeyContainer:
		return false
	}
	return true
}

// settles reports whether a hint of s, under whatever key, would be overridden
// by this one.
func (s Set) settles(key, text string) bool {
	if s.resolved().SubfileShape != nil && strings.HasPrefix(key, KeySubfile) {
		return true // the parts of a layout have to fit together
	}
	with := s.Merge(newSet(map[string]string{key: text}))
	for given := range s.pairs {
		if h := byKey[given]; h != nil && h.effective() && with.undercut(h) && !s.undercut(h) {
			return true
		}
	}
	return len(with.Unused()) > len(s.Unused())
}

// undercut reports whether another hint of s undoes any of what h asks for.
func (s Set) undercut(h *hint) bool {
	last := *s.resolved()
	_ = h.value.set(&last, s.pairs[h.key]) // normalise has accepted it
	return !reflect.DeepEqual(last, *s.resolved())
}

func askAdvisor(ctx context.Context, q Question) (pairs map[string]string, err error) {
	a := advisor.Load()
	if a == nil || *a == nil {
		return nil, errors.New(`this program has no advisor: import _ "github.com/collio/collio/advisor"`)
	}
	defer func() {
		if v := recover(); v != nil {
			err = fmt.Errorf("the advisor panicked: %v", v)
		}
	}()
	ctx, cancel := context.WithTimeout(ctx, adviceTimeout)
	defer cancel()
	return (*a)(ctx, q)
}

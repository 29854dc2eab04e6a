package server

import (
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/collio/collio/internal/fault"
)

// Pending is a collective call for which some ranks have checked in.
type Pending struct {
	Waited      time.Duration // since the first of Ranks checked in
	Ranks       []int         // checked in and not yet dispatched, ascending; not to be kept or changed
	Outstanding int           // ranks not yet dispatched, Ranks included
	Size        int           // ranks that have the file open
	Bytes, Runs int64         // what Ranks ask for, and in about how many pieces of the file
	Write, Tape bool
}

// Policy gives a pending call its dispatch priority. At 1 or more, the ranks
// that have checked in go ahead without the others.
type Policy func(Pending) float64

// Names of the built-in policies. Waiting for all needs no data access list,
// because the check-ins combine in a reduction.
const (
	waitAll = "wait_all"
	eager   = "eager"
)

var policies = struct {
	sync.RWMutex
	byName map[string]Policy
}{byName: map[string]Policy{waitAll: nil, eager: nil}}

// RegisterPolicy makes p known under a name, in which case does not matter.
func RegisterPolicy(name string, p Policy) error {
	name = strings.ToLower(name)
	policies.Lock()
	defer policies.Unlock()
	if _, taken := policies.byName[name]; taken {
		return fault.New(fault.Argument, "there is a dispatch policy named %q already", name)
	}
	if p == nil || len(strings.Fields(name)) != 1 || name != strings.TrimSpace(name) {
		return fault.New(fault.Argument, "a dispatch policy needs a function, and a name without spaces")
	}
	policies.byName[name] = p
	return nil
}

// lookupPolicy returns the policy that a hint names, or nil to wait for all.
func lookupPolicy(name string, patience time.Duration) (Policy, error) {
	name = strings.ToLower(name)
	if name == eager {
		return func(p Pending) float64 { return eagerPriority(p, patience) }, nil
	}
	policies.RLock()
	defer policies.RUnlock()
	p, known := policies.byName[name]
	if !known && name != "" {
		return nil, fault.New(fault.Hint, "hint collio_dispatch: there is no policy %q (try %s)",
			name, strings.Join(slices.Sorted(maps.Keys(policies.byName)), ", "))
	}
	return p, nil
}

// eagerPriority is the time waited over the time that is worth waiting. That
// starts at patience, and grows with what splitting the call would cost.
func eagerPriority(p Pending, patience time.Duration) float64 {
	const (
		fineRun  = 4 << 10  // shorter runs leave holes that are slow to write around
		longCall = 64 << 20 // from here on, a second set of requests hardly shows
	)
	worth := float64(patience) * (1 + 4*float64(p.Outstanding-len(p.Ranks))/float64(p.Outstanding))
	if p.Runs > int64(len(p.Ranks)) && p.Bytes/p.Runs < fineRun {
		worth *= 4
	}
	if p.Bytes >= longCall {
		worth /= 2
	}
	if p.Tape {
		worth *= 100 // a second pass may mean a second mount
	}
	return float64(p.Waited) / worth
}

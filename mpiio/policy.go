package mpiio

import (
	"time"

	"github.com/collio/collio/internal/base/fault"
	"github.com/collio/collio/internal/engine/service"
	"github.com/collio/collio/server"
)

// Pending is a collective read or write for which some ranks have checked in.
type Pending struct {
	Waited      time.Duration // since the first of Ranks checked in
	Ranks       []int         // checked in and not yet dispatched, ascending
	Outstanding int           // ranks not yet dispatched, Ranks included
	Size        int           // ranks that have the file open
	Bytes, Runs int64         // what Ranks ask for, and in about how many pieces of the file
	Write, Tape bool
}

// Policy gives a pending call its dispatch priority: at 1 or more, the ranks
// that have checked in go ahead without the others. The file's server asks at
// each check-in and every millisecond, so a policy must be quick. It does not
// ask once all outstanding ranks are there, or after 10 seconds.
type Policy func(Pending) float64

// RegisterPolicy makes p known to this process under a name, which the hint
// collio_dispatch can give. Any rank may be a file's server, so every process
// registers it before the ranks start.
func RegisterPolicy(name string, p Policy) error {
	var policy server.Policy
	if p != nil {
		policy = func(pending server.Pending) float64 { return p(Pending(pending)) }
	}
	return newError("RegisterPolicy", "", fault.Here, service.Policies.Add(name, policy, p != nil))
}

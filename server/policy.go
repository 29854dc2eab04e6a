package server

import "time"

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

// Eager returns the policy whose priority is the time waited over the time that is
// worth waiting. That starts at patience, and grows with what a split would cost.
func Eager(patience time.Duration) Policy {
	return func(p Pending) float64 { return eagerPriority(p, patience) }
}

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

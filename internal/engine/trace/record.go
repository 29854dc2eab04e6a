package trace

import (
	"math/bits"

	"github.com/collio/collio/fdomain"
)

// Phase is what a rank spends time on inside a call.
type Phase uint8

// The phases. Their numbers are part of the file format.
const (
	Open        Phase = iota
	CheckIn           // waiting for the other ranks to arrive
	Exchange          // packing, copying and sending the data of a collective call
	Storage           // at least one request of this rank's is with the driver
	Finish            // waiting for other ranks to finish a transfer
	Independent       // an independent call, apart from its storage
	Sync
	Control // views, hints, sizes and closing
	Phases  = iota
)

// Route is the way in which a collective call moved its data.
type Route uint8

// The routes. Their numbers are part of the file format.
const (
	TwoPhase Route = iota // through the aggregators
	Errand                // one rank did all of a small call
	Alone                 // each rank moved its own share
	InTurn                // the same, one rank after another
	Routes   = iota
)

// The directions, as indices of [Tally.Flows].
const (
	Read = iota
	Write
)

// Record is what one rank did with one open file over some stretch of time.
// Times are in nanoseconds.
type Record struct {
	Key
	Rank, Ranks int64 // in the file's communicator
	Closed      bool  // this is the rank's last record of the file
	// Opened is when the rank began to open the file, by its host's clock, since
	// 1970. Every other time counts from it.
	Opened int64
	Met    int64 // when the rank left its first meeting with the others, or 0
	Until  int64 // the end of the stretch
	Setup
	Tally
	Timeline Timeline
}

// Key identifies one opening of a file by a group of ranks.
type Key struct {
	Run  int64 // a process may run several worlds
	File [2]uint64
}

// Setup is what holds for a rank at the end of a record.
type Setup struct {
	Name, Host   string
	Pset         int64
	Block, Stage int64 // bytes
	Modelled     bool
	Hints        map[string]string // in force; only rank 0 gives them
}

// Tally is the part of a record that adds up.
type Tally struct {
	Flows  [2]Flow
	Routes [Routes]int64 // collective calls that moved data
	// Time has no overlaps: time in Storage counts in no other phase.
	Time [Phases]int64
	// Estimated counts the calls that were not timed. Their part of Time is
	// inferred from the sample.
	Estimated int64
	// Domains counts the rank's file domains, and Unaligned those of writes
	// that begin inside a block and after the start of their call.
	Domains, Unaligned int64
	Largest            Domain
}

// Flow counts the reads, or the writes, exactly.
type Flow struct {
	Collective, Independent int64 // calls
	Asked                   Sizes // the runs that they asked for, at each call's mean length
	Requests                int64 // to storage
	Sent                    Sizes // the contiguous pieces in those
}

// Domain is the part of the file that a rank moved in a collective call.
type Domain struct {
	Call       int64 // the call's number, the same on all ranks
	Bytes      int64 // of the call, on all ranks
	Write      bool
	Route      Route
	Whole, Own fdomain.Range
}

// Outranks reports whether d's call is larger than o's, or as large and earlier.
func (d *Domain) Outranks(o *Domain) bool {
	return d.Bytes > o.Bytes || d.Bytes == o.Bytes && d.Call < o.Call
}

// SizeClasses is the length of a [Sizes].
const SizeClasses = 36

// Sizes is a histogram. Class i holds lengths from 2^i up to 2^(i+1), and the
// last one all longer lengths too.
type Sizes [SizeClasses]struct{ Count, Bytes int64 }

// add counts some pieces that hold bytes between them.
func (s *Sizes) add(pieces, bytes int64) {
	length := bytes
	if pieces > 1 {
		length /= pieces
	}
	class := &s[min(bits.Len64(uint64(length|1))-1, SizeClasses-1)]
	class.Count += pieces
	class.Bytes += bytes
}

// Total returns the sums over all classes.
func (s *Sizes) Total() (count, bytes int64) {
	for _, class := range s {
		count, bytes = Sum(count, class.Count), Sum(bytes, class.Bytes)
	}
	return count, bytes
}

// Add adds o to s.
func (s *Sizes) Add(o *Sizes) {
	for i := range s {
		s[i].Count, s[i].Bytes = Sum(s[i].Count, o[i].Count), Sum(s[i].Bytes, o[i].Bytes)
	}
}

// MaxNumber is the largest count, size or time in a trace.
const MaxNumber = 1<<62 - 1

// Sum adds two numbers of a trace, and stops at [MaxNumber].
func Sum(a, b int64) int64 { return min(a+b, MaxNumber) }

// Add adds o to t.
func (t *Tally) Add(o *Tally) {
	for i := range t.Flows {
		f, g := &t.Flows[i], &o.Flows[i]
		f.Collective, f.Independent = Sum(f.Collective, g.Collective), Sum(f.Independent, g.Independent)
		f.Requests = Sum(f.Requests, g.Requests)
		f.Asked.Add(&g.Asked)
		f.Sent.Add(&g.Sent)
	}
	for i, n := range o.Routes {
		t.Routes[i] = Sum(t.Routes[i], n)
	}
	for i, n := range o.Time {
		t.Time[i] = Sum(t.Time[i], n)
	}
	t.Estimated, t.Domains, t.Unaligned = Sum(t.Estimated, o.Estimated), Sum(t.Domains, o.Domains), Sum(t.Unaligned, o.Unaligned)
	if o.Largest.Outranks(&t.Largest) {
		t.Largest = o.Largest
	}
}

func direction(write bool) int {
	if write {
		return Write
	}
	return Read
}

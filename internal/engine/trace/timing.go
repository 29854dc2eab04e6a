package trace

import "time"

// Reading the clock and keeping the timeline cost a call a few microseconds,
// when their code has left the cache, so among calls that come thick and fast
// only some are timed.
const (
	rarePeriod    = int64(250 * time.Microsecond) // calls this far apart are all timed
	samplePeriod  = int64(2 * time.Millisecond)   // aimed at between timed calls otherwise
	maxStride     = 1024                          // calls from one timed call to the next, on average
	maxSpare      = 4 * samplePeriod              // lets slow samples make up for fast ones, but not an outlier multiply
	largeCall     = 256 << 10                     // bytes on one rank from which a call is always timed
	largeTransfer = 4 << 20                       // the same on all ranks together
)

// timer is the time of one call, by phase.
type timer struct {
	running, small bool
	phase          Phase
	began, since   int64 // the call, and its present phase
	storageMark    int64 // the recorder's storage time at since
	time           [Phases]int64
}

// sampler chooses which of a series of calls to time.
type sampler struct {
	left    int64         // calls to skip before the next sample
	skipped int64         // calls since the last timed one
	since   int64         // when that one ended
	typical [Phases]int64 // the time of the last sample
	spare   int64         // recent time that no call has been credited with
	random  uint64
}

// skips reports whether a call of some bytes goes untimed.
func (s *sampler) skips(bytes int64) bool {
	if s.left == 0 || bytes >= largeCall {
		return false
	}
	s.left--
	s.skipped++
	return true
}

// plan chooses the next sample from the pace of the calls up to now. The
// stride varies, so as not to fall in step with a program's own period.
func (s *sampler) plan(now int64) {
	period := (now - s.since) / (s.skipped + 1)
	if s.left = 0; period >= rarePeriod {
		return
	}
	stride := min(samplePeriod/max(period, 1), maxStride)
	s.random = s.random*6364136223846793005 + 1442695040888963407 // Knuth's MMIX generator
	s.left = stride/2 + int64(s.random>>33)%stride
}

// The methods below are called with r.mu held.

func (r *Recorder) start(t *timer, p Phase, small bool) {
	now := r.now()
	*t = timer{running: true, small: small, phase: p, began: now, since: now, storageMark: r.storageUntil(now)}
	r.timers++
}

func (r *Recorder) storageUntil(now int64) int64 {
	if r.requests > 0 {
		return r.storageTime + now - r.storageSince
	}
	return r.storageTime
}

// lap ends t's present phase, and begins the next.
func (r *Recorder) lap(t *timer, next Phase) {
	now := r.now()
	mark := r.storageUntil(now)
	t.time[Storage] += mark - t.storageMark
	t.time[t.phase] += now - t.since - (mark - t.storageMark)
	r.record.Timeline.Add(t.phase, Span{t.since, now, now - t.since})
	t.phase, t.since, t.storageMark = next, now, mark
}

// stop ends a timed call, and returns the time.
func (r *Recorder) stop(t *timer, s *sampler) int64 {
	r.lap(t, t.phase)
	t.running = false
	r.timers--
	for p, spent := range t.time {
		r.record.Time[p] += spent
	}
	if t.small {
		s.typical = t.time
		s.plan(t.since)
	}
	r.estimate(s, t.began)
	s.since = t.since
	return t.since
}

// estimate accounts for the calls that s has skipped before some time. Each is
// taken to be like the last sample, as far as they fit in the time that passed.
func (r *Recorder) estimate(s *sampler, until int64) {
	if s.skipped == 0 {
		return
	}
	var each int64
	for _, spent := range s.typical {
		each += spent
	}
	room := max(until-s.since, 0) + s.spare
	calls := min(float64(s.skipped), float64(room)/float64(max(each, 1)))
	s.spare = min(room-int64(calls*float64(each)), maxSpare)
	r.record.Estimated += s.skipped
	s.skipped = 0
	var storage int64 // which a timeline counts in the phase around it too
	for _, p := range [...]Phase{Storage, Independent, Exchange, CheckIn, Finish} {
		spent := int64(calls * float64(s.typical[p]))
		r.record.Time[p] += spent
		if p == Storage {
			storage = spent
		} else if spent > 0 {
			spent, storage = spent+storage, 0
		}
		r.record.Timeline.Add(p, Span{s.since, until, spent})
	}
}

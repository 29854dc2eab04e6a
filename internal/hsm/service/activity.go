package service

import (
	"cmp"
	"context"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/collio/collio/internal/hsm/audit"
	"github.com/collio/collio/internal/hsm/control"
	"github.com/collio/collio/internal/hsm/meta"
	"github.com/collio/collio/internal/hsm/names"
)

const (
	maxSamples         = 720
	maxListedTransfers = 200
)

// watch is what the server notes about its own work.
type watch struct {
	started time.Time
	trail   *audit.Trail
	calls   sync.Map // *callCount, by gRPC's name for the method

	mu      sync.Mutex
	samples []*control.Sample
}

// startWatching comes after every part, and before the first call.
func (s *Server) startWatching(o Options) {
	s.watch.started = time.Now()
	s.watch.trail = audit.Open(audit.Options{Dir: filepath.Join(o.Dir, AuditDir), Log: s.log})
	s.closers = append(s.closers, s.watch.trail.Close)
	if o.SampleEvery > 0 {
		s.workers.Go(func() { s.sample(o.SampleEvery) })
	}
}

// counter turns readings of a total, which starts again with its process, into increases.
type counter struct {
	last int64
	read bool
}

func (c *counter) increase(total int64) (n int64) {
	if n = total; total >= c.last {
		n -= c.last
	}
	if !c.read {
		n = 0 // a mover may be older than the server
	}
	c.last, c.read = total, true
	return n
}

// sample notes the throughput until the server stops.
func (s *Server) sample(every time.Duration) {
	tick := time.NewTicker(every)
	defer tick.Stop()
	var migrated, staged counter
	type moverCounters struct{ written, read counter }
	movers := make(map[uint64]*moverCounters)
	for start := int64(0); ; {
		ctx, cancel := context.WithTimeout(context.Background(), s.statusTime)
		sample := &control.Sample{Start: start}
		status, _ := s.Status(ctx) // what cannot be read now counts in the next sample
		for _, d := range status.GetDevices() {
			if m := cmp.Or(movers[d.Device], new(moverCounters)); d.Up {
				movers[d.Device] = m
				sample.Written += m.written.increase(d.BytesWritten)
				sample.Read += m.read.increase(d.BytesRead)
			}
		}
		tiers, _ := s.tiers.Status(ctx) // its counters are good even so
		cancel()
		sample.Migrated, sample.Staged, sample.End = migrated.increase(tiers.Migrated), staged.increase(tiers.Staged), time.Now().UnixNano()
		if w := &s.watch; start != 0 {
			w.mu.Lock()
			w.samples = append(w.samples[max(0, len(w.samples)-maxSamples+1):], sample)
			w.mu.Unlock()
		}
		start = sample.End
		select {
		case <-s.draining:
			return
		case <-tick.C:
		}
	}
}

// traffic is what a handle has moved, and for whom. The table's mu guards it.
type traffic struct {
	user, from, path string // as at the opening
	opened, moved    int64
	read, written    int64
	writing          bool
}

// tally adds a call that has succeeded to its handle's traffic. Only an Open has an entry.
func (t *handleTable) tally(e audit.Entry, request, reply any) {
	update := func(id uint64, f func(*traffic)) {
		t.mu.Lock()
		defer t.mu.Unlock()
		if h := t.open[id]; h != nil {
			f(&h.traffic)
		}
	}
	switch r := reply.(type) {
	case *control.OpenReply:
		opened := traffic{user: e.User, from: brief(cmp.Or(e.Via, e.From)), path: strings.Join(e.Names, ""), opened: time.Now().UnixNano()}
		opened.writing = request.(*control.OpenRequest).Write
		update(r.Handle, func(t *traffic) { *t = opened })
	case *control.PlanReply:
		if plan := request.(*control.PlanRequest); !plan.Write {
			update(plan.Handle, func(t *traffic) { t.read, t.moved = t.read+r.Length, time.Now().UnixNano() })
		}
	case *control.CommitReply:
		update(request.(*control.CommitRequest).Handle, func(t *traffic) { t.written, t.moved = t.written+r.Moved, time.Now().UnixNano() })
	}
}

// subject returns the name of an open file: its present one, or else, as for a
// draft, the one that it was opened with. It is empty if there is no such handle.
func (t *handleTable) subject(tx *meta.Tx, id uint64) string {
	t.mu.Lock()
	h := t.open[id]
	if h == nil {
		t.mu.Unlock()
		return ""
	}
	opened := h.traffic.path
	t.mu.Unlock()
	return cmp.Or(names.Path(tx, h.node), opened)
}

// transfers describes the handles that moved data last.
func (t *handleTable) transfers(tx *meta.Tx) (list []*control.Transfer) {
	type use struct {
		traffic
		node uint64
	}
	t.mu.Lock()
	uses := make([]use, 0, len(t.open))
	for _, h := range t.open {
		if h.traffic.opened != 0 {
			uses = append(uses, use{h.traffic, h.node})
		}
	}
	t.mu.Unlock()
	slices.SortFunc(uses, func(a, b use) int { return cmp.Or(cmp.Compare(b.moved, a.moved), cmp.Compare(b.opened, a.opened)) })
	for _, u := range firstOf(uses, maxListedTransfers) {
		list = append(list, &control.Transfer{
			User: u.user, Path: brief(cmp.Or(names.Path(tx, u.node), u.path)), From: u.from, Writing: u.writing,
			Opened: u.opened, Moved: u.moved, BytesRead: u.read, BytesWritten: u.written,
		})
	}
	return list
}

func (h operationsService) Activity(ctx context.Context, _ *control.Nothing) (*control.ActivityReply, error) {
	if err := h.s.checkAdmin(ctx); err != nil {
		return nil, err
	}
	w := &h.s.watch
	reply := &control.ActivityReply{Started: w.started.UnixNano()}
	var fault error
	if reply.AuditLost, fault = w.trail.Lost(); fault != nil {
		reply.AuditFault = brief(fault.Error())
	}
	w.mu.Lock()
	reply.Samples = slices.Clone(w.samples)
	w.mu.Unlock()
	for _, value := range w.calls.Range {
		c := value.(*callCount)
		reply.Calls = append(reply.Calls, &control.CallCount{Call: c.name, Ok: c.ok.Load(), Refused: c.refused.Load(), Failed: c.failed.Load()})
	}
	return reply, h.s.db.View(func(tx *meta.Tx) error {
		reply.Transfers = h.s.handles.transfers(tx)
		return nil
	})
}

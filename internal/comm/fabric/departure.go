package fabric

// departure is how far a rank has come in leaving the run.
//
// A rank leaves most groups when its body returns. It stays in the scopes for
// which its service still has work, such as closing a file, and since that work
// may wait for other ranks, they must not wait for the end of it anywhere else.
//
// Each channel is closed only after all that the rank sent before has reached
// the mailbox.
type departure struct {
	returned chan struct{} // the body has
	finished chan struct{} // so has the service's Finish
	lingers  map[ID]bool   // the scopes that it stays in between the two; fixed once it has returned
}

func newDeparture() departure {
	return departure{returned: make(chan struct{}), finished: make(chan struct{})}
}

func (d *departure) linger(scope ID) {
	if d.lingers == nil {
		d.lingers = map[ID]bool{}
	}
	d.lingers[scope] = true
}

// departureOf returns what is known of a rank. A process learns only of ranks
// that it has asked about, and a little later.
func (e *Endpoint) departureOf(worldRank int) *departure {
	if peer := e.Local(worldRank); peer != nil {
		return &peer.departure
	}
	return e.wire.watch(worldRank)
}

// Left reports whether the group's rank r will take no further part in it.
func (g *Group) Left(r int) bool {
	d := g.e.departureOf(g.WorldRank(r))
	return ready(d.returned) && (!d.lingers[g.scope] || ready(d.finished))
}

// AnyReturned is closed once the body of some rank in this process has returned.
func (e *Endpoint) AnyReturned() <-chan struct{} { return e.world.anyReturned }

// depart follows the return of the rank's body.
func (e *Endpoint) depart() {
	d := &e.departure
	s, ok := e.server.service.(Finisher)
	if ok && e.world.err() == nil {
		for _, scope := range s.Unfinished() {
			d.linger(scope)
		}
	}
	close(d.returned)
	e.world.noteReturned()
	if len(d.lingers) > 0 {
		e.announce(kindReturned)
		e.guard(func() {
			if err := s.Finish(); err != nil {
				e.Fail(err)
			}
		})
	}
	close(d.finished)
	e.announce(kindFinished)
}

// announce tells the processes that watch this one. It stays silent after a
// failure, so that they report the failure and not its consequence.
func (e *Endpoint) announce(step kind) {
	if e.wire == nil || e.world.err() != nil {
		return
	}
	e.lock()
	defer e.unlock()
	e.wire.departing, e.wire.step = true, step
	for _, rank := range e.wire.watchers {
		e.wire.tell(rank)
	}
}

// tell sends a watcher the last step that was announced.
func (w *wire) tell(watcher int) {
	if w.step == kindReturned {
		for scope := range w.e.departure.lingers {
			w.post(watcher, header{kind: kindLingers, group: scope}, nil)
		}
	}
	w.post(watcher, header{kind: w.step}, nil)
}

// watch asks to be told of a rank's departure. Only ranks that ask are told, or
// the end of a run would take ranks² frames.
func (w *wire) watch(rank int) *departure {
	w.e.lock()
	defer w.e.unlock()
	d := w.watched[rank]
	if d == nil {
		d = new(newDeparture())
		w.watched[rank] = d
		w.post(rank, header{kind: kindWatch}, nil)
	}
	return d
}

// hear takes in a frame of tell's.
func (d *departure) hear(h *header) {
	switch returned := ready(d.returned); {
	case returned:
	case h.kind == kindLingers:
		d.linger(h.group)
	default:
		close(d.returned)
	}
	if h.kind == kindFinished && !ready(d.finished) {
		close(d.finished)
	}
}

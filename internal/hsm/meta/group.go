package meta

import "sync"

// Group lets concurrent callers share one slow step, such as an fsync. Those who
// arrive while a batch runs form the next batch, so nobody waits for a timer.
// The zero value is ready.
type Group[T any] struct {
	turn sync.Mutex // held while a batch runs
	mu   sync.Mutex
	next *batch[T]
}

type batch[T any] struct {
	items []T
	done  chan struct{}
}

// Do returns once a batch with item in it has run. The batch starts after Do
// does, and is given to the run of its first caller.
func (g *Group[T]) Do(item T, run func([]T)) {
	g.mu.Lock()
	first := g.next == nil
	if first {
		g.next = &batch[T]{done: make(chan struct{})}
	}
	b := g.next
	b.items = append(b.items, item)
	g.mu.Unlock()
	if !first {
		<-b.done
		return
	}

	g.turn.Lock()
	defer g.turn.Unlock()
	defer close(b.done)
	g.mu.Lock()
	g.next = nil
	g.mu.Unlock()
	run(b.items)
}

type update struct {
	f   func(*Tx) error
	err error
}

// Batch is [DB.Update] with group commit: f may share its transaction with
// others. If one of them fails the rest run again, so f must bear repeating, and
// leave changes to memory for [Tx.OnCommit].
func (db *DB) Batch(f func(*Tx) error) error {
	u := &update{f: f}
	db.batches.Do(u, db.runBatch)
	return u.err
}

func (db *DB) runBatch(updates []*update) {
	for len(updates) > 0 {
		failed := -1
		err := db.Update(func(tx *Tx) error {
			for i, u := range updates {
				if err := guard(func() error { return u.f(tx) }); err != nil {
					failed = i
					return err
				}
			}
			return nil
		})
		switch {
		case failed < 0:
			for _, u := range updates {
				u.err = err
			}
			return
		case failed == 0:
			updates[0].err = err
			updates = updates[1:]
		default:
			// The failure may rest on the updates before it, so commit those
			// and let it run first.
			db.runBatch(updates[:failed])
			updates = updates[failed:]
		}
	}
}

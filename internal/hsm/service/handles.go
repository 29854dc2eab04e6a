package service

import (
	"context"
	"crypto/sha256"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/collio/collio/internal/hsm/access"
	"github.com/collio/collio/internal/hsm/bitfile"
	"github.com/collio/collio/internal/hsm/config"
	"github.com/collio/collio/internal/hsm/control"
	"github.com/collio/collio/internal/hsm/errno"
	"github.com/collio/collio/internal/hsm/meta"
	"github.com/collio/collio/internal/hsm/names"
	"github.com/collio/collio/internal/hsm/volume"
)

// Bounds on writes that are planned and not yet committed.
const (
	maxTransfers   = 4096    // for one handle
	maxPendingRuns = 4 << 20 // extents, over all handles; one user may have half
)

var errNoHandle = errno.Errorf(syscall.ESTALE,
	"the file is no longer open: the server has restarted, or heard nothing for a whole lease; open it again, and repeat what was not synced")

// handle is a client's use of a file.
type handle struct {
	id, node   uint64
	user       uint64 // who opened it, or made the capability that did
	credential [sha256.Size]byte
	rights     access.Rights
	file       *bitfile.Handle
	calls      sync.WaitGroup // in progress

	// Guarded by the table's mu.
	lastUsed  time.Time
	busy      int
	traffic   traffic
	transfers map[uint64]*volume.Allocation

	publishing sync.Mutex
	draft      *draft // nil if the file has, or has had, a name
}

// draft says where an unnamed file is to be published.
type draft struct {
	at      names.Ref
	replace bool
}

type handleTable struct {
	mu     sync.Mutex
	open   map[uint64]*handle
	all    use
	users  map[uint64]use
	copies atomic.Int64 // in progress
}

// use is what some handles count against the limits.
type use struct{ files, pendingRuns int }

// charge runs under mu.
func (t *handleTable) charge(user uint64, files, pendingRuns int) {
	if t.users == nil {
		t.users = make(map[uint64]use)
	}
	u := t.users[user]
	t.users[user] = use{u.files + files, u.pendingRuns + pendingRuns}
	t.all = use{t.all.files + files, t.all.pendingRuns + pendingRuns}
}

// reserve counts a file that is about to be opened, until unreserve.
func (t *handleTable) reserve(user uint64, l config.Limits) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	switch {
	case t.users[user].files >= l.OpenFilesPerUser:
		return errno.Errorf(syscall.EMFILE, "this user has %d files open, which is the limit (limits.open_files_per_user in the server's configuration)", l.OpenFilesPerUser)
	case t.all.files >= l.OpenFiles:
		return errno.Errorf(syscall.ENFILE, "the service has its limit of %d files open (limits.open_files in the server's configuration)", l.OpenFiles)
	}
	t.charge(user, 1, 0)
	return nil
}

func (t *handleTable) unreserve(user uint64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.charge(user, -1, 0)
}

func (t *handleTable) count() int {
	t.mu.Lock()
	defer t.mu.Unlock()
	return len(t.open)
}

// add numbers h at random, so that a handle from before a restart matches none.
func (t *handleTable) add(ctx context.Context, h *handle) {
	h.credential = sha256.Sum256([]byte(control.Credential(ctx)))
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.open == nil {
		t.open = make(map[uint64]*handle)
	}
	for h.id == 0 || t.open[h.id] != nil {
		h.id = rand.Uint64()
	}
	h.lastUsed = time.Now()
	t.open[h.id] = h
}

// enter begins a call on a handle, which leave must end.
func (t *handleTable) enter(ctx context.Context, id uint64) (*handle, error) {
	credential := sha256.Sum256([]byte(control.Credential(ctx)))
	t.mu.Lock()
	defer t.mu.Unlock()
	h := t.open[id]
	if h == nil {
		return nil, errNoHandle
	}
	if h.credential != credential {
		return nil, errno.Errorf(syscall.EACCES, "permission denied: the file was opened with another token")
	}
	h.busy++
	h.calls.Add(1)
	return h, nil
}

func (t *handleTable) leave(h *handle) {
	t.mu.Lock()
	defer t.mu.Unlock()
	h.busy--
	h.lastUsed = time.Now()
	h.calls.Done()
}

// take removes the handles that match, for the caller to close.
func (t *handleTable) take(match func(*handle) bool) (taken []*handle) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for id, h := range t.open {
		if match(h) {
			taken = append(taken, h)
			delete(t.open, id)
		}
	}
	return taken
}

func (t *handleTable) takeAll() []*handle { return t.take(func(*handle) bool { return true }) }

// remove reports whether h was still open, and so is the caller's to close.
func (t *handleTable) remove(h *handle) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	open := t.open[h.id] == h
	delete(t.open, h.id)
	return open
}

func (t *handleTable) addTransfer(h *handle, id uint64, a *volume.Allocation) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(h.transfers) >= maxTransfers || t.all.pendingRuns+len(a.Runs) > maxPendingRuns || t.users[h.user].pendingRuns+len(a.Runs) > maxPendingRuns/2 {
		return errno.Errorf(syscall.EAGAIN, "too many writes are planned and not committed: the limits are %d for an open file, %d extents for a user, and twice that in all", maxTransfers, maxPendingRuns/2)
	}
	if h.transfers == nil {
		h.transfers = make(map[uint64]*volume.Allocation)
	}
	h.transfers[id] = a
	t.charge(h.user, 0, len(a.Runs))
	return nil
}

// takeTransfer returns nil if h has no such transfer.
func (t *handleTable) takeTransfer(h *handle, id uint64) *volume.Allocation {
	t.mu.Lock()
	defer t.mu.Unlock()
	a := h.transfers[id]
	if a != nil {
		delete(h.transfers, id)
		t.charge(h.user, 0, -len(a.Runs))
	}
	return a
}

// awaitTransfers waits until every planned write and every copy has ended, or ctx has.
func (t *handleTable) awaitTransfers(ctx context.Context) {
	for {
		t.mu.Lock()
		pending := t.all.pendingRuns
		t.mu.Unlock()
		if pending == 0 && t.copies.Load() == 0 {
			return
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(10 * time.Millisecond):
		}
	}
}

// onHandle runs a call that needs some rights. They are checked afresh each time,
// so that revoking them takes effect on files that are open.
func onHandle[R any](ctx context.Context, s *Server, id uint64, need access.Rights, call func(*handle, access.Caller) (R, error)) (reply R, err error) {
	h, err := s.handles.enter(ctx, id)
	if err != nil {
		return reply, err
	}
	defer s.handles.leave(h)
	who, err := asCaller(ctx, s.db.View, func(tx *meta.Tx, who access.Caller) (access.Caller, error) {
		_, err := names.LookupFile(tx, who, names.Ref{Node: h.node}, need&h.rights)
		return who, err
	})
	switch missing := need &^ h.rights; {
	case err != nil:
		return reply, err
	case missing&access.Write != 0:
		return reply, errno.Errorf(syscall.EBADF, "the file is not open for writing")
	case missing != 0:
		return reply, errno.Errorf(syscall.EBADF, "the file is not open for reading")
	}
	return call(h, who)
}

// closeHandle ends a handle that is not in the table. It first makes the writes to a
// named file durable.
func (s *Server) closeHandle(h *handle) (err error) {
	h.calls.Wait()
	for id := range h.transfers {
		h.file.Abort(s.handles.takeTransfer(h, id))
	}
	if h.draft != nil {
		s.files.Retire(h.node)
	} else if h.rights&access.Write != 0 {
		err = h.file.Sync()
	}
	h.file.Close()
	s.handles.unreserve(h.user)
	return err
}

func (s *Server) expireLeases() {
	lease := s.config.Limits.Lease
	tick := time.NewTicker(lease / 4)
	defer tick.Stop()
	for {
		select {
		case <-s.stopping:
			return
		case <-tick.C:
		}
		for _, h := range s.handles.take(func(h *handle) bool { return h.busy == 0 && time.Since(h.lastUsed) > lease }) {
			s.log.Info("closing the file of a silent client", "bitfile", h.node)
			_ = s.closeHandle(h) // a failed flush is logged where it happens
		}
	}
}

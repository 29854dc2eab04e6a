package console

import (
	"crypto/rand"
	"crypto/sha256"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/collio/collio/internal/base/wire"
)

const (
	idleTime    = 30 * time.Minute // a page that refreshes itself is idle
	sessionTime = 12 * time.Hour
	maxSessions = 16 // for one user; the oldest makes way
)

type session struct {
	user  uint64
	token wire.Token
	// proof comes back in each form. Only the console's own pages know it.
	proof       wire.Token
	began, used time.Time
}

func (s *session) expired(now time.Time) bool {
	return now.Sub(s.used) > idleTime || now.Sub(s.began) > sessionTime
}

// sessionKey is a digest of the cookie, so that the time a search takes says nothing.
type sessionKey [sha256.Size]byte

type sessionTable struct {
	mu   sync.Mutex
	open map[sessionKey]*session
}

// begin returns the new session's cookie.
func (t *sessionTable) begin(user uint64, token wire.Token, now time.Time) string {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.open == nil {
		t.open = make(map[sessionKey]*session)
	}
	maps.DeleteFunc(t.open, func(_ sessionKey, s *session) bool { return s.expired(now) })
	var own []sessionKey
	for key, s := range t.open {
		if s.user == user {
			own = append(own, key)
		}
	}
	if len(own) >= maxSessions {
		delete(t.open, slices.MinFunc(own, func(a, b sessionKey) int { return t.open[a].began.Compare(t.open[b].began) }))
	}
	cookie := rand.Text()
	t.open[sha256.Sum256([]byte(cookie))] = &session{user, token, wire.NewToken(), now, now}
	return cookie
}

// find returns a copy of a session. If active is set, the session's idle time starts afresh.
func (t *sessionTable) find(cookie string, now time.Time, active bool) (session, bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	key := sha256.Sum256([]byte(cookie))
	s := t.open[key]
	if s == nil || s.expired(now) {
		delete(t.open, key)
		return session{}, false
	}
	if active {
		s.used = now
	}
	return *s, true
}

func (t *sessionTable) end(cookie string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	delete(t.open, sha256.Sum256([]byte(cookie)))
}

package nfs

import (
	"crypto/sha256"
	"net/netip"
	"slices"
	"sync"
	"time"
)

// recent is a map that keeps the last limit entries put in it, and at most twice that.
type recent[K comparable, V any] struct {
	sync.Mutex // held around get and put
	limit      int
	young, old map[K]V
}

func (r *recent[K, V]) get(key K) (v V, ok bool) {
	if v, ok = r.young[key]; !ok {
		v, ok = r.old[key]
	}
	return v, ok
}

func (r *recent[K, V]) put(key K, v V) {
	if r.young == nil || len(r.young) >= r.limit {
		r.young, r.old = map[K]V{}, r.young
	}
	r.young[key] = v
}

const (
	maxReplies = 4096
	replyLife  = 2 * time.Minute
)

// replyCache answers a retransmitted call as it did the first time. Otherwise a REMOVE
// whose reply was lost would fail, or remove a newer file.
type replyCache struct {
	recent[replyKey, *keptReply]
}

// replyKey leaves out the port, since a client retransmits on a new connection. The
// record has the transaction ID, the handle and the arguments.
type replyKey struct {
	host   netip.Addr
	record [sha256.Size]byte
}

type keptReply struct {
	at    time.Time
	ready chan struct{}
	reply []byte
}

func (c *replyCache) do(host netip.Addr, record, buffer []byte, run func() []byte) []byte {
	key := replyKey{host, sha256.Sum256(record)}
	c.Lock()
	kept, ok := c.get(key)
	if ok && time.Since(kept.at) < replyLife {
		c.Unlock()
		<-kept.ready
		return append(buffer[:0], kept.reply...)
	}
	kept = &keptReply{at: time.Now(), ready: make(chan struct{})}
	c.put(key, kept)
	c.Unlock()
	defer close(kept.ready)
	reply := run()
	kept.reply = slices.Clone(reply)
	return reply
}

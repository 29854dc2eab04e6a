package console

import (
	"maps"
	"net/http"
	"net/netip"
	"sync"
	"time"
)

// One address may fail maxFailures times in a row, and then once in each failureCost.
const (
	maxFailures = 10
	failureCost = 30 * time.Second
	// Past this many, the other addresses share one allowance.
	maxAddresses = 4096
)

// attemptTable limits wrong tokens by address, and not by name, so that nobody can
// lock a user out from afar.
type attemptTable struct {
	mu    sync.Mutex
	clear map[netip.Prefix]time.Time // when an address's failures are all forgiven
}

func sourceOf(r *http.Request) netip.Prefix {
	from, _ := netip.ParseAddrPort(r.RemoteAddr) // a TCP listener's always parses
	addr := from.Addr().Unmap().WithZone("")
	prefix, _ := addr.Prefix(min(addr.BitLen(), 64)) // an IPv6 host has a whole /64
	return prefix
}

// begin counts an attempt as failed until forgive is called, so that many at once
// cannot pass the limit. If none is allowed now, it returns how long to wait.
func (t *attemptTable) begin(source netip.Prefix, now time.Time) (forgive func(), wait time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.clear == nil {
		t.clear = make(map[netip.Prefix]time.Time)
	}
	if _, known := t.clear[source]; !known && len(t.clear) >= maxAddresses {
		if maps.DeleteFunc(t.clear, func(_ netip.Prefix, at time.Time) bool { return at.Before(now) }); len(t.clear) >= maxAddresses {
			source = netip.Prefix{}
		}
	}
	debt := max(0, t.clear[source].Sub(now)) + failureCost
	if debt > maxFailures*failureCost {
		return nil, debt - maxFailures*failureCost
	}
	t.clear[source] = now.Add(debt)
	return func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		t.clear[source] = t.clear[source].Add(-failureCost)
	}, 0
}

package console

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"strings"

	"github.com/collio/collio/internal/base/wire"
	"github.com/collio/collio/internal/hsm/control"
	"github.com/collio/collio/internal/hsm/metrics"
)

// health answers anybody, and so gives no cause.
func (c *Console) health(w http.ResponseWriter, _ *http.Request) {
	if err := c.service.Health(); err != nil {
		c.options.Log.Warn("console: health check failed", "error", err)
		http.Error(w, "unavailable", http.StatusServiceUnavailable)
		return
	}
	fmt.Fprintln(w, "ok")
}

func (c *Console) metrics(w http.ResponseWriter, r *http.Request) {
	refuse := func() {
		w.Header().Set("WWW-Authenticate", `Bearer realm="collio"`)
		http.Error(w, "This needs the header Authorization: Bearer TOKEN, with an administrator's token.", http.StatusUnauthorized)
	}
	scheme, text, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	token, err := wire.ParseToken([]byte(text))
	if err != nil || !strings.EqualFold(scheme, "Bearer") {
		refuse()
		return
	}
	forgive, wait := c.scrapes.begin(sourceOf(r), c.options.now())
	if wait > 0 {
		http.Error(w, retryAfter(w, wait), http.StatusTooManyRequests)
		return
	}
	ctx, cancel := context.WithTimeout(control.WithRoute(r.Context(), "metrics "+hostOf(r.RemoteAddr)), pageTime)
	defer cancel()
	var snapshot metrics.Snapshot
	as, err := c.dial(token)
	if err == nil {
		defer as.Close()
		snapshot, err = metrics.Take(ctx, as)
	}
	if errors.Is(err, fs.ErrPermission) {
		refuse()
		return
	}
	if forgive(); err != nil {
		http.Error(w, err.Error(), statusOf(err))
		return
	}
	snapshot.ServeHTTP(w, r)
}

package console

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"net"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/collio/collio/internal/base/wire"
	"github.com/collio/collio/internal/hsm/client"
	"github.com/collio/collio/internal/hsm/control"
)

// refreshHeader marks a request that the page's script makes by itself.
const refreshHeader = "Collio-Refresh"

// visit is a request from a user who is signed in.
type visit struct {
	*http.Request
	session session
	user    client.User
	client  *client.Client
	now     time.Time
}

// cookieName holds the port, since a host's cookies go to all of its ports.
func (c *Console) cookieName() string {
	_, port, _ := net.SplitHostPort(c.address.String())
	if c.options.TLS != nil {
		return "__Host-collio-" + port
	}
	return "collio-" + port
}

func (c *Console) cookie(r *http.Request) string {
	if cookie, err := r.Cookie(c.cookieName()); err == nil {
		return cookie.Value
	}
	return ""
}

// setCookie removes the cookie if value is empty.
func (c *Console) setCookie(w http.ResponseWriter, value string) {
	cookie := &http.Cookie{Name: c.cookieName(), Value: value, Path: "/", HttpOnly: true, Secure: c.options.TLS != nil, SameSite: http.SameSiteStrictMode}
	if value == "" {
		cookie.MaxAge = -1
	}
	http.SetCookie(w, cookie)
}

// routed tells the audit trail which browser a call is for.
func routed(ctx context.Context, r *http.Request) context.Context {
	return control.WithRoute(ctx, "console "+hostOf(r.RemoteAddr))
}

// signedIn asks the service about the token at every request, so that a session
// ends as soon as its token does.
func (c *Console) signedIn(next func(http.ResponseWriter, *visit)) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		ctx, cancel := context.WithTimeout(routed(r.Context(), r), pageTime)
		defer cancel()
		v := &visit{Request: r.WithContext(ctx), now: c.options.now()}
		var found bool
		if v.session, found = c.sessions.find(c.cookie(r), v.now, r.Header.Get(refreshHeader) == ""); !found {
			c.sendToSignIn(w, r)
			return
		}
		var err error
		if v.client, err = c.dial(v.session.token); err == nil {
			defer v.client.Close()
			v.user, err = v.client.Who(ctx)
		}
		switch {
		case errors.Is(err, fs.ErrPermission):
			c.sessions.end(c.cookie(r))
			c.sendToSignIn(w, r)
		case err != nil:
			c.render(w, statusOf(err), &screen{Title: "The service does not answer", Problem: err.Error()})
		case r.Method != http.MethodPost || proven(w, v.Request, v.session):
			next(w, v)
		}
	})
}

// proven refuses a form that is not from one of the session's own pages.
func proven(w http.ResponseWriter, r *http.Request, s session) bool {
	ok := s.proof.Equal(wire.Token(r.PostFormValue("proof")))
	if !ok {
		http.Error(w, "This form is from another session. Go back, reload the page, and try again.", http.StatusForbidden)
	}
	return ok
}

func (c *Console) sendToSignIn(w http.ResponseWriter, r *http.Request) {
	query := url.Values{}
	if c.cookie(r) != "" {
		c.setCookie(w, "")
		query.Set("ended", "1")
	}
	if r.Method == http.MethodGet && r.URL.Path != "/" {
		query.Set("back", r.URL.RequestURI())
	}
	http.Redirect(w, r, (&url.URL{Path: "/sign-in", RawQuery: query.Encode()}).String(), http.StatusSeeOther)
}

func (c *Console) showSignIn(w http.ResponseWriter, r *http.Request, status int, problem string) {
	if problem == "" && r.URL.Query().Has("ended") {
		problem = "Your session has ended. Sign in again."
	}
	c.render(w, status, &screen{Title: "Sign in", Problem: problem, SignIn: link("/sign-in", "back", r.URL.Query().Get("back"))})
}

func retryAfter(w http.ResponseWriter, wait time.Duration) string {
	seconds := fmt.Sprint(math.Ceil(wait.Seconds()))
	w.Header().Set("Retry-After", seconds)
	return "Too many wrong tokens have come from your address. Try again in " + seconds + " s."
}

func (c *Console) signIn(w http.ResponseWriter, r *http.Request) {
	forgive, wait := c.signIns.begin(sourceOf(r), c.options.now())
	if wait > 0 {
		c.showSignIn(w, r, http.StatusTooManyRequests, retryAfter(w, wait))
		return
	}
	token, user, err := c.checkSignIn(r)
	if errors.Is(err, fs.ErrPermission) {
		c.options.Log.Warn("console: sign-in refused", "from", r.RemoteAddr) // not the name, which may be a token
		c.showSignIn(w, r, http.StatusForbidden, "That name and token do not match.")
		return
	}
	if forgive(); err != nil {
		c.showSignIn(w, r, statusOf(err), err.Error())
		return
	}
	c.options.Log.Info("console: signed in", "user", user.Name, "from", r.RemoteAddr)
	c.sessions.end(c.cookie(r))
	c.setCookie(w, c.sessions.begin(user.Id, token, c.options.now()))
	http.Redirect(w, r, ownPage(r.URL.Query().Get("back")).String(), http.StatusSeeOther)
}

func (c *Console) checkSignIn(r *http.Request) (wire.Token, *control.User, error) {
	token, err := wire.ParseToken([]byte(r.PostFormValue("token")))
	if err != nil {
		return "", nil, fs.ErrPermission
	}
	as, err := c.dial(token)
	if err != nil {
		return "", nil, err
	}
	defer as.Close()
	ctx, cancel := context.WithTimeout(routed(r.Context(), r), pageTime)
	defer cancel()
	user, err := as.Operations().SignIn(ctx, &control.UserRequest{Name: sendable(strings.TrimSpace(r.PostFormValue("name")))})
	if err != nil && statusOf(err) < http.StatusInternalServerError {
		err = fs.ErrPermission // as for a capability that is malformed
	}
	return token, user, err
}

// signOut makes no call, so that it works while the service does not.
func (c *Console) signOut(w http.ResponseWriter, r *http.Request) {
	if s, found := c.sessions.find(c.cookie(r), c.options.now(), false); found && !proven(w, r, s) {
		return
	}
	c.sessions.end(c.cookie(r))
	c.setCookie(w, "")
	http.Redirect(w, r, "/sign-in", http.StatusSeeOther)
}

package console

import (
	"bytes"
	"errors"
	"html/template"
	"io/fs"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/collio/collio/internal/base/page"
	"github.com/collio/collio/internal/hsm/control"
)

// pageRows is how many rows a table that has pages shows at once.
const pageRows = 50

// section is one of the console's pages.
type section struct {
	Title, Path string
	admin       bool // only decides who is offered it; the service does the refusing
	live        bool // refreshes itself
	fill        func(*visit, *screen) error
}

func sections() []section {
	return []section{
		{"Overview", "/", true, true, overview},
		{"Devices", "/devices", true, true, devices},
		{"Activity", "/activity", true, true, activity},
		{"Files", "/files", false, true, files},
		{"Usage", "/usage", false, true, usage},
		{"Audit", "/audit", true, false, auditTrail},
	}
}

func (s section) pattern() string {
	if s.Path == "/" {
		return "/{$}"
	}
	return s.Path
}

// screen is all that the template is given. Every text in it may come from a user.
type screen struct {
	Title, Problem string
	SignIn         string // where the sign-in form goes, on that page
	User, Proof    string
	Sections       []section
	Current        string
	Live           bool
	Updated        string

	Tasks   []task
	Crumbs  []cell
	Filter  *filter
	Buttons []button
	Facts   []fact
	// Urgent comes before the charts, and Tables after.
	Urgent, Tables []*table
	Charts         []chart
}

// fact is one figure, shown large.
type fact struct{ Label, Value, Note, Tone string }

// table has one row of cells for each thing. On a phone each row becomes a card.
type table struct {
	ID, Title, Note string
	Empty           string // shown if there are no rows
	Columns         []column
	Rows            []row
	Buttons         []button
	First, Next     string // links to other pages of it
}

type column struct {
	Title  string
	Number bool
}

// columns takes a title that begins with # for that of a column of numbers.
func columns(titles ...string) (all []column) {
	for _, title := range titles {
		text, number := strings.CutPrefix(title, "#")
		all = append(all, column{text, number})
	}
	return all
}

type row struct {
	Cells   []cell
	Buttons []button
}

func (t *table) add(buttons []button, cells ...cell) { t.Rows = append(t.Rows, row{cells, buttons}) }

// HasButtons says whether the table needs a column for them.
func (t *table) HasButtons() bool {
	return slices.ContainsFunc(t.Rows, func(r row) bool { return len(r.Buttons) > 0 })
}

type cell struct {
	Text, Note, Link string
	Wrap             bool   // for text of any length
	Tone             string // makes it a badge
	Meter            *meter
}

// The tones of badges and facts.
const (
	good, busy, warn, bad, quiet = "good", "busy", "warn", "bad", "quiet"
)

func plain(text string) cell       { return cell{Text: text} }
func long(text string) cell        { return cell{Text: text, Wrap: true} }
func size(bytes int64) cell        { return plain(page.Bytes(bytes)) }
func badge(text, tone string) cell { return cell{Text: text, Tone: tone} }

// meter is a bar. Both are percentages: what is used, and the part of that which is live.
type meter struct {
	Used, Live float64
	Tone       string
}

func gauge(live, used, capacity int64) cell {
	if capacity <= 0 {
		return plain("no limit")
	}
	percent := func(n int64) float64 { return min(100, max(0, 100*float64(n)/float64(capacity))) }
	return cell{Text: page.Percent(used, capacity), Meter: &meter{Used: percent(used), Live: percent(live)}}
}

// crowded is a gauge of something that should not fill up.
func crowded(live, used, capacity int64) cell {
	c := gauge(live, used, capacity)
	if c.Meter != nil && c.Meter.Used >= 90 {
		c.Meter.Tone = warn
	}
	return c
}

// since writes how long ago a time was, or nothing if it is not known.
func (v *visit) since(nanoseconds int64) cell {
	if nanoseconds == 0 {
		return cell{}
	}
	return plain(duration(v.now.Sub(time.Unix(0, nanoseconds))))
}

func duration(d time.Duration) string {
	whole := func(unit time.Duration, name string) string { return page.Number(float64(max(0, d/unit))) + " " + name }
	switch {
	case d < 2*time.Minute:
		return whole(time.Second, "s")
	case d < 2*time.Hour:
		return whole(time.Minute, "min")
	case d < 48*time.Hour:
		return whole(time.Hour, "h")
	}
	return whole(24*time.Hour, "days")
}

// link adds to a path each key and value in turn, but for empty values.
func link(path string, pairs ...string) string {
	query := url.Values{}
	for ; len(pairs) > 0; pairs = pairs[2:] {
		if pairs[1] != "" {
			query.Set(pairs[0], pairs[1])
		}
	}
	return (&url.URL{Path: path, RawQuery: query.Encode()}).String()
}

// ownPage keeps of an address only a section's path and the query, so that no
// redirection leads elsewhere. It drops the mention of a task.
func ownPage(address string) *url.URL {
	u, err := url.Parse(address)
	if err != nil || !slices.ContainsFunc(sections(), func(s section) bool { return s.Path == u.Path }) {
		return &url.URL{Path: "/"}
	}
	query := u.Query()
	query.Del("task")
	return &url.URL{Path: u.Path, RawQuery: query.Encode()}
}

// sendable makes typed text fit for a call.
func sendable(text string) string { return strings.ToValidUTF8(text, "\uFFFD") }

func (v *visit) query(key string) string { return v.URL.Query().Get(key) }

func (c *Console) show(s section) func(http.ResponseWriter, *visit) {
	return func(w http.ResponseWriter, v *visit) {
		if s.Path == "/" && !v.user.Admin {
			http.Redirect(w, v.Request, "/files", http.StatusSeeOther)
			return
		}
		out, status := c.frame(v, s.Title), http.StatusOK
		out.Current, out.Live = s.Path, s.live
		if err := s.fill(v, out); err != nil {
			out.Problem, status = err.Error(), statusOf(err)
			out.Live = out.Live && status >= http.StatusInternalServerError // or else each refusal would be recorded
		}
		c.render(w, status, out)
	}
}

// frame returns what is around every page of a user's.
func (c *Console) frame(v *visit, title string) *screen {
	return &screen{
		Title: title, User: v.user.Name, Proof: string(v.session.proof), Updated: v.now.Format("15:04:05 MST"),
		Sections: slices.DeleteFunc(sections(), func(s section) bool { return s.admin && !v.user.Admin }),
		Tasks:    c.tasks.news(v.user.ID, v.query("task"), v.now),
	}
}

func statusOf(err error) int {
	is := func(causes ...error) bool {
		return slices.ContainsFunc(causes, func(cause error) bool { return errors.Is(err, cause) })
	}
	switch {
	case is(fs.ErrPermission):
		return http.StatusForbidden
	case is(fs.ErrNotExist, syscall.ENOTDIR, syscall.ESTALE, syscall.ELOOP):
		return http.StatusNotFound
	case is(fs.ErrInvalid, syscall.EINVAL, syscall.ENAMETOOLONG):
		return http.StatusBadRequest
	case is(control.ErrUnreachable, syscall.EAGAIN):
		return http.StatusServiceUnavailable
	}
	return http.StatusInternalServerError
}

var layout = sync.OnceValue(func() *template.Template {
	// html/template keeps text from being markup, and "text" keeps it from being invisible.
	return template.Must(template.New("screen.html").Funcs(template.FuncMap{"text": page.Printable}).ParseFS(embedded, "templates/*.html"))
})

func (c *Console) render(w http.ResponseWriter, status int, s *screen) {
	var out bytes.Buffer
	if err := layout().Execute(&out, s); err != nil {
		c.options.Log.Error("console: making a page", "page", s.Title, "error", err)
		http.Error(w, "The page could not be made. The server's log says why.", http.StatusInternalServerError)
		return
	}
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.WriteHeader(status)
	_, _ = out.WriteTo(w) // the browser has gone
}

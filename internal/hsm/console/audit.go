package console

import (
	"cmp"
	"fmt"
	"net"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/collio/collio/internal/hsm/audit"
	"github.com/collio/collio/internal/hsm/control"
	"github.com/collio/collio/internal/hsm/errno"
)

// filter is the form above the audit trail.
type filter struct {
	User, Contains string
	Refused        bool
}

var outcomeTones = map[audit.Outcome]string{audit.OK: good, audit.Refused: bad, audit.Failed: warn}

func auditTrail(v *visit, out *screen) error {
	f := &filter{sendable(strings.TrimSpace(v.query("user"))), sendable(v.query("contains")), v.query("refused") != ""}
	out.Filter = f
	cursor, err := strconv.ParseUint(cmp.Or(v.query("cursor"), "0"), 10, 64)
	if err != nil {
		return errno.Errorf(syscall.EINVAL, "%.40q is not a place in the audit trail", v.query("cursor"))
	}
	reply, err := v.client.Operations().Audit(v.Context(), &control.AuditRequest{
		Cursor: cursor, Limit: pageRows, User: f.User, Contains: f.Contains, RefusedOnly: f.Refused,
	})
	if err != nil {
		return err
	}
	t := &table{ID: "audit", Empty: "No entry matches.", Columns: columns("Time", "User", "Call", "Names", "Outcome")}
	filtered := []string{"user", f.User, "contains", f.Contains, "refused", v.query("refused")}
	if cursor != 0 {
		t.First = link("/audit", filtered...)
	}
	if reply.Cursor != 0 {
		t.Next, t.Empty = link("/audit", append(filtered, "cursor", fmt.Sprint(reply.Cursor))...), "No entry matches in this part of the trail."
	}
	for _, e := range reply.Entries {
		when, who := cell{}, cell{Text: cmp.Or(e.User, "(unknown)"), Note: e.From}
		if e.Time != 0 {
			when = plain(time.Unix(0, e.Time).Format(time.DateTime))
		}
		if e.Capability {
			who.Text += "'s capability"
		}
		if peer := hostOf(e.From); e.Via != "" && net.ParseIP(peer).IsLoopback() {
			who.Note = e.Via
		} else if e.Via != "" { // only the peer's word, so its address stays
			who.Note = e.Via + ", through " + peer
		}
		t.add(nil, when, who, cell{Text: e.Call, Note: e.Detail}, long(strings.Join(e.Names, ", ")),
			cell{Text: e.Outcome, Tone: cmp.Or(outcomeTones[audit.Outcome(e.Outcome)], quiet), Note: e.Error})
	}
	out.Tables = []*table{t}
	return nil
}

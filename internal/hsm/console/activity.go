package console

import (
	"fmt"
	"strings"
	"time"

	"github.com/collio/collio/internal/base/page"
	"github.com/collio/collio/internal/hsm/metrics"
)

// activeTime is how long after it has moved data a transfer counts as active.
const activeTime = 10 * time.Second

func activity(v *visit, out *screen) error {
	s, err := metrics.Take(v.Context(), v.client)
	if err != nil {
		return err
	}
	a := s.Archive
	const note = "since the server started"
	out.Facts = []fact{
		{"Migrated", page.Bytes(a.MigratedBytes), note, ""}, {"Staged", page.Bytes(a.StagedBytes), note, ""},
		{"Purged", page.Bytes(a.PurgedBytes), note, ""}, {"Recopied", page.Bytes(a.RecopiedBytes), note, ""},
	}

	transfers := &table{ID: "transfers", Title: "Transfers", Empty: "No file is open.", Columns: columns("File", "State", "User", "From", "#Written", "#Read", "#Open for")}
	if shown := len(s.Activity.Transfers); int64(shown) < s.Movers.Handles {
		transfers.Note = fmt.Sprintf("The %d that moved data last, of %s.", shown, page.Count(s.Movers.Handles, "open file"))
	}
	for _, t := range s.Activity.Transfers {
		now := badge("idle", quiet)
		if v.now.Sub(time.Unix(0, t.Moved)) < activeTime {
			now = badge("active", busy)
		}
		transfers.add(nil, long(t.Path), now, long(t.User), long(t.From), size(t.BytesWritten), size(t.BytesRead), v.since(t.Opened))
	}
	jobs := &table{ID: "jobs", Title: "Archive jobs", Empty: "Nothing is running or waiting.", Columns: columns("Job", "Subject", "#Age")}
	for _, j := range a.Jobs {
		jobs.add(nil, badge(j.Kind, busy), long(j.Subject), v.since(j.Since))
	}
	mounts := &table{ID: "mounts", Title: "Mount queue", Empty: "No mount is waiting.", Columns: columns("Cartridges", "#Age")}
	for _, m := range a.MountQueue {
		mounts.add(nil, long(strings.Join(m.Cartridges, ", ")), v.since(m.Since))
	}
	out.Tables = []*table{transfers, jobs, mounts, requestTable(v, a)}
	return nil
}

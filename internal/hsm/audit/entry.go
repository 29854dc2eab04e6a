// Package audit keeps the storage service's audit trail: who did what to which
// name, and how it ended.
//
// The trail is a directory of numbered files with one line of JSON for each entry.
// When the newest file is full another begins, and the oldest goes.
package audit

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"
	"time"
)

// Version is that of the entries that this package writes, and the newest it reads.
const Version = 1

// Limits on one entry. What is longer ends in an ellipsis.
const (
	MaxNames = 16
	maxName  = 4096 // bytes
	maxText  = 512
)

// Outcome says how a call ended.
type Outcome string

// Refused is for lack of a right or of a valid credential, and Failed for any other cause.
const (
	OK      Outcome = "ok"
	Refused Outcome = "refused"
	Failed  Outcome = "failed"
)

// OutcomeOf classifies a call's error.
func OutcomeOf(err error) Outcome {
	switch {
	case err == nil:
		return OK
	case errors.Is(err, fs.ErrPermission):
		return Refused
	}
	return Failed
}

// Entry records one call.
type Entry struct {
	Version int       `json:"v"`
	Time    time.Time `json:"time"` // when the call ended
	// User is empty if the credential was not valid. With Capability it is the
	// user who made the capability, and anybody may have held it.
	User       string `json:"user,omitempty"`
	Capability bool   `json:"capability,omitempty"`
	From       string `json:"from,omitempty"` // the peer's address
	Via        string `json:"via,omitempty"`  // on whose behalf the peer says that it calls
	Call       string `json:"call"`
	// Names are paths, or things such as "user u1" and "drive 2".
	Names   []string `json:"names,omitempty"`
	Detail  string   `json:"detail,omitempty"`
	Outcome Outcome  `json:"outcome"`
	Error   string   `json:"error,omitempty"`
}

func clip(text string, limit int) string {
	if len(text) > limit {
		text = text[:limit] + "…"
	}
	return strings.ToValidUTF8(text, "?")
}

// Edit returns the entry with f applied to each of its texts.
func (e Entry) Edit(f func(string) string) Entry {
	for _, text := range []*string{&e.User, &e.From, &e.Via, &e.Call, &e.Detail, &e.Error} {
		*text = f(*text)
	}
	e.Names = slices.Clone(e.Names)
	for i, name := range e.Names {
		e.Names[i] = f(name)
	}
	return e
}

func (e Entry) bounded() Entry {
	names := e.Names
	e.Names = nil
	e = e.Edit(func(text string) string { return clip(text, maxText) })
	for i, name := range names {
		if i == MaxNames {
			e.Names = append(e.Names, "…")
			break
		}
		e.Names = append(e.Names, clip(name, maxName))
	}
	e.Outcome = Outcome(clip(string(e.Outcome), maxText))
	return e
}

func (e Entry) encode() ([]byte, error) {
	e.Version, e.Time = Version, e.Time.UTC()
	line, err := json.Marshal(e.bounded())
	return append(line, '\n'), err
}

// decode gives a line that cannot be read an entry of its own, so that damage shows
// and hides nothing else. It fails only for a newer version.
func decode(line []byte) (Entry, error) {
	var e Entry
	err := json.Unmarshal(line, &e)
	switch {
	case e.Version > Version:
		return Entry{}, fmt.Errorf("an entry has version %d, and this collio reads up to %d: use a newer one", e.Version, Version)
	case err != nil || e.Version < 1:
		return Entry{Call: "(unreadable)", Outcome: Failed, Error: "this line of the trail is damaged, or was cut short by a crash"}, nil
	}
	return e.bounded(), nil
}

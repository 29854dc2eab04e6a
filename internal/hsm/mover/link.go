package mover

import (
	"github.com/collio/collio/internal/base/wire"
)

// Service is the data protocol's name and version.
var Service = wire.Service{Name: "hsm mover", Version: 1}

const (
	kindOrder  = wire.FirstKind + iota
	kindMore   // the front of a message that is too long for one frame
	kindEnd    // of a write's data
	kindBusy   // the call is making progress
	kindDone   // with the result
	kindFailed // with the error
)

const (
	// maxMessage is the longest order or result.
	maxMessage = 16 << 20
	// maxKept is the most memory for messages that an idle connection keeps.
	maxKept = 64 << 10
)

// link is a connection that carries messages of any length up to maxMessage.
type link struct {
	*wire.Conn
	message []byte
}

func (l *link) queue(kind wire.Kind, id uint64, body []byte) {
	for ; len(body) > wire.MaxMessage; body = body[wire.MaxMessage:] {
		l.Queue(kindMore, id, body[:wire.MaxMessage])
	}
	l.Queue(kind, id, body)
}

// next is Next, but joins the parts of a message. Unless vouch is nil, it says from the first
// part how many bytes the message may have. Further parts are read, and thrown away.
func (l *link) next(vouch func(front []byte) int) (wire.Frame, error) {
	if l.message = l.message[:0]; cap(l.message) > maxKept {
		l.message = nil
	}
	for keep, total := maxMessage, 0; ; {
		f, err := l.Next()
		switch total += f.Length; {
		case err != nil || f.Kind != kindMore && len(l.message) == 0:
			return f, err
		case f.Kind == wire.Data || f.Kind == kindMore && f.Length != wire.MaxMessage:
			return f, wire.Violation("a message is cut short")
		case total > maxMessage:
			return f, wire.Violation("a message is over the limit of %d bytes", maxMessage)
		case len(l.message) == 0 && vouch != nil:
			keep = max(f.Length, vouch(f.Body))
		}
		if total <= keep {
			l.message = append(l.message, f.Body...)
		}
		if f.Kind != kindMore {
			f.Body = l.message
			return f, nil
		}
	}
}

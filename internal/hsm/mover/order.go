package mover

import (
	"crypto/hmac"
	"crypto/sha256"
	"fmt"
	"syscall"
	"time"

	"github.com/collio/collio/internal/base/wire"
	"github.com/collio/collio/internal/hsm/capability"
)

// op is what an order asks for. Only append to the list.
type op uint64

const (
	opRead op = iota + 1
	opWrite
	opSync
	opPunch
	opDelete
	opList
	opVerify
	opStatus
	opPull
	opPush
)

// order is a signed call: a grant, or a command from the control server. It is a head of
// varints that ends with the body's length, the body, and a signature of all before it.
// A long order also has a signature right after its head, so that a mover need keep no
// more than one frame of a stranger's.
type order struct {
	op              op
	device          DeviceID
	epoch, transfer uint64
	expiry          int64 // Unix milliseconds
	body            []byte
	signature       [sha256.Size]byte
}

// maxShortBody leaves room in a frame for any head and a signature.
const maxShortBody = wire.MaxMessage - 128

func (o order) sign(key capability.Key) []byte {
	b := make([]byte, 0, len(o.body)+128)
	b = appendInts(b, uint64(o.op), uint64(o.device), o.epoch, o.transfer, uint64(o.expiry), uint64(len(o.body)))
	if len(o.body) > maxShortBody {
		signature := key.Sign(b)
		b = append(b, signature[:]...)
	}
	b = append(b, o.body...)
	signature := key.Sign(b)
	return append(b, signature[:]...)
}

// parseHead reads the front of an order, and checks no signature. It returns the offsets
// at which the head ends, and at which the body begins and ends.
func parseHead(b []byte) (o order, head, from, to int, err error) {
	d := decoder{rest: b}
	o = order{op: op(d.uint()), device: DeviceID(d.uint()), epoch: d.uint(), transfer: d.uint(), expiry: d.int()}
	length := int(min(d.uint(), maxMessage))
	head = len(b) - len(d.rest)
	if from = head; length > maxShortBody {
		from += sha256.Size
	}
	if len(b) < head+sha256.Size {
		d.fail(wire.Violation("an order is cut short"))
	}
	return o, head, from, from + length, d.err
}

// authority is what a mover checks orders against.
type authority struct {
	key    capability.Key
	device DeviceID
	epoch  uint64
	now    time.Time
}

// signs reports whether the first n bytes of b are followed by their signature.
func (a authority) signs(b []byte, n int) bool {
	signature := a.key.Sign(b[:n])
	return hmac.Equal(signature[:], b[n:n+sha256.Size])
}

// vouch returns the length of the long order that begins with front, or 0 unless it is in force.
func (a authority) vouch(front []byte) int {
	o, head, from, to, err := parseHead(front)
	if err != nil || from == head || a.check(o, a.signs(front, head)) != nil {
		return 0
	}
	return to + sha256.Size
}

// verify returns the order in b, if it is in force. If not, b may be only its front.
func (a authority) verify(b []byte) (order, error) {
	o, head, from, to, err := parseHead(b)
	if err == nil && from > head {
		if err := a.check(o, a.signs(b, head)); err != nil {
			return o, err
		}
	}
	if err != nil || len(b) != to+sha256.Size {
		return o, fmt.Errorf("device %d: the grant is damaged: %w", a.device, syscall.EACCES)
	}
	o.body, o.signature = b[from:to], [sha256.Size]byte(b[to:])
	return o, a.check(o, a.signs(b, to))
}

func (a authority) check(o order, signed bool) (err error) {
	switch left := time.UnixMilli(o.expiry).Sub(a.now); {
	case o.device != a.device:
		err = fmt.Errorf("the grant is for device %d: %w", o.device, syscall.ESTALE)
	case o.epoch != 0 && o.epoch != a.epoch: // before the signature, since a mover makes a key at each start
		err = fmt.Errorf("the mover has restarted: %w", syscall.ESTALE)
	case !signed:
		err = fmt.Errorf("the grant was altered, or not issued by this service: %w", syscall.EACCES)
	case left <= 0:
		err = fmt.Errorf("the grant expired %v ago (do the clocks of the mover and the server agree?): %w", -left.Round(time.Millisecond), syscall.EACCES)
	case left > MaxGrantLife:
		err = fmt.Errorf("the grant lasts longer than %v (do the clocks of the mover and the server agree?): %w", MaxGrantLife, syscall.EACCES)
	default:
		return nil
	}
	return fmt.Errorf("device %d: %w", a.device, err)
}

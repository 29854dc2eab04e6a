// Package capability makes the permits that let a holder use a bitfile. The
// control server checks one at each call, and answers with grants for single
// transfers, which movers check (see package mover).
//
// A capability is a list of steps and a signature. The first step is signed with
// the server's key, and each later one with the signature before it, which is
// then thrown away. So anyone can add a step, nobody can take one off, and the
// capability allows only what every step allows.
//
// In little-endian bytes, a capability is
//
//	version (1)  bitfile (8)  bitfile generation (8)  user generation (8)  user length (1)  user
//	steps, each: rights (4)  start (8)  end (8)  expiry in Unix seconds (8)
//	HMAC-SHA-256 (32)
package capability

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"math"
	"strings"
	"syscall"
	"time"
)

// Limits on a capability.
const (
	MaxUser  = 255 // bytes in a user's name
	MaxSteps = 17  // the first, and 16 narrowings
)

// Prefix begins the text form, and tells a capability from a token.
const Prefix = "collio-cap-"

const (
	version  = 1
	headSize = 1 + 8 + 8 + 8 + 1
	stepSize = 4 + 8 + 8 + 8
	maxSize  = headSize + MaxUser + MaxSteps*stepSize + sha256.Size
)

// The reasons for a refusal. Each matches EACCES.
var (
	ErrInvalid error = refusal("the capability is damaged, or was not issued by this service")
	ErrExpired error = refusal("the capability has expired")
)

type refusal string

func (r refusal) Error() string { return string(r) }

func (refusal) Unwrap() error { return syscall.EACCES }

// Key is a secret for signing. It prints as a placeholder.
type Key [32]byte

func (Key) String() string { return "(key)" }

// NewKey returns a random key.
func NewKey() (k Key) {
	rand.Read(k[:])
	return k
}

// Derive returns a key for one purpose, from which k cannot be worked out.
func (k Key) Derive(purpose string) Key { return k.sign('k', []byte(purpose)) }

// Sign returns the signature of a message that is not a capability.
func (k Key) Sign(message []byte) [sha256.Size]byte { return k.sign('m', message) }

// sign begins with a domain, so that no signature serves as one of another kind.
func (k Key) sign(domain byte, message []byte) (sum Key) {
	h := hmac.New(sha256.New, k[:])
	h.Write([]byte{domain})
	h.Write(message)
	h.Sum(sum[:0])
	return sum
}

// Rights is a set of things that a holder may do.
type Rights uint32

// The rights.
const (
	Read    Rights = 1 << iota
	Write          // also to truncate, if the range covers all that changes
	Control        // to migrate, purge, pin, publish or change access
)

// Has reports whether r includes all of want.
func (r Rights) Has(want Rights) bool { return r&want == want }

func (r Rights) String() string {
	var names []string
	for i, name := range []string{"read", "write", "control"} {
		if r.Has(1 << i) {
			names = append(names, name)
		}
	}
	if names == nil {
		return "none"
	}
	return strings.Join(names, ",")
}

// Claims is what a capability says. The server revokes capabilities by raising
// either generation.
type Claims struct {
	User              string
	UserGeneration    uint64
	Bitfile           uint64
	BitfileGeneration uint64
	Rights            Rights
	// Start and End bound the bytes, half-open. Zero for End means no bound, which
	// Verify gives as math.MaxInt64.
	Start, End int64
	// Expiry counts in whole seconds. Zero means never.
	Expiry time.Time
}

// Covers reports whether the bytes [start, end) lie within the claims.
func (c Claims) Covers(start, end int64) bool {
	return c.Start <= start && start <= end && (c.End == 0 || end <= c.End)
}

// Caveat narrows a capability. A zero field narrows nothing.
type Caveat struct {
	Rights     Rights // those to keep
	Start, End int64
	Expiry     time.Time
}

func (c Caveat) append(b []byte) []byte {
	expiry := int64(math.MaxInt64)
	if !c.Expiry.IsZero() {
		expiry = c.Expiry.Unix()
	}
	if c.End == 0 {
		c.End = math.MaxInt64
	}
	b = binary.LittleEndian.AppendUint32(b, uint32(c.Rights))
	for _, v := range [...]int64{c.Start, c.End, expiry} {
		b = binary.LittleEndian.AppendUint64(b, uint64(v))
	}
	return b
}

// Capability is a secret, and prints as a placeholder. Text gives the form to hand on.
type Capability []byte

func (Capability) String() string { return "(capability)" }

// Text returns one word of printable ASCII, which [Parse] reads.
func (c Capability) Text() string { return Prefix + base64.RawURLEncoding.EncodeToString(c) }

// Parse reads the text form, with any space around it. It checks no signature.
func Parse(text string) (Capability, error) {
	body, found := strings.CutPrefix(strings.TrimSpace(text), Prefix)
	if !found {
		return nil, refusal("this is not a capability: one begins with " + Prefix)
	}
	if len(body) > 2*maxSize {
		return nil, ErrInvalid
	}
	c, err := base64.RawURLEncoding.Strict().DecodeString(body)
	if err != nil {
		return nil, ErrInvalid
	}
	if _, _, _, err := Capability(c).split(); err != nil {
		return nil, err
	}
	return c, nil
}

func (c Capability) split() (head, steps []byte, signature Key, err error) {
	if len(c) < headSize {
		return nil, nil, signature, ErrInvalid
	}
	if c[0] > version {
		return nil, nil, signature, refusal(fmt.Sprintf("the capability has version %d, and this program reads up to %d (use a newer Collio)", c[0], version))
	}
	start, end := headSize+int(c[headSize-1]), len(c)-sha256.Size
	if n := end - start; c[0] != version || n < stepSize || n%stepSize != 0 || n > MaxSteps*stepSize {
		return nil, nil, signature, ErrInvalid
	}
	return c[:start], c[start:end], Key(c[end:]), nil
}

// Mint returns a capability for c. It panics if the user's name is longer than [MaxUser].
func Mint(key Key, c Claims) Capability {
	if len(c.User) > MaxUser {
		panic("capability: the user's name is too long")
	}
	b := append(make([]byte, 0, headSize+len(c.User)+stepSize+sha256.Size), version)
	for _, v := range [...]uint64{c.Bitfile, c.BitfileGeneration, c.UserGeneration} {
		b = binary.LittleEndian.AppendUint64(b, v)
	}
	b = append(append(b, byte(len(c.User))), c.User...)
	b = Caveat{c.Rights, c.Start, c.End, c.Expiry}.append(b)
	signature := key.sign('c', b)
	return append(b, signature[:]...)
}

// Narrow returns a capability that allows only what both c and the caveat do.
func Narrow(c Capability, caveat Caveat) (Capability, error) {
	head, steps, signature, err := c.split()
	switch {
	case err != nil:
		return nil, err
	case len(steps) == MaxSteps*stepSize:
		return nil, fmt.Errorf("a capability can be narrowed %d times at most: %w", MaxSteps-1, syscall.EINVAL)
	case caveat.Start < 0 || caveat.End != 0 && caveat.End < caveat.Start:
		return nil, fmt.Errorf("the bytes from %d to %d are no range: %w", caveat.Start, caveat.End, syscall.EINVAL)
	case caveat.Rights == 0:
		caveat.Rights = ^Rights(0)
	}
	n := len(head) + len(steps)
	b := caveat.append(c[:n:n])
	signature = signature.sign('n', b[n:])
	return append(b, signature[:]...), nil
}

// Verify checks c's signature and expiry, and returns what all its steps allow.
func Verify(key Key, c Capability) (Claims, error) { return VerifyAt(key, c, time.Now()) }

// VerifyAt is [Verify] at a given time.
func VerifyAt(key Key, c Capability, now time.Time) (Claims, error) {
	head, steps, signature, err := c.split()
	if err != nil {
		return Claims{}, err
	}
	sum := key.sign('c', c[:len(head)+stepSize])
	for rest := steps[stepSize:]; len(rest) > 0; rest = rest[stepSize:] {
		sum = sum.sign('n', rest[:stepSize])
	}
	if !hmac.Equal(sum[:], signature[:]) {
		return Claims{}, ErrInvalid
	}
	claims := intersect(head, steps)
	if !claims.Expiry.IsZero() && now.Unix() >= claims.Expiry.Unix() {
		return Claims{}, ErrExpired
	}
	return claims, nil
}

// Inspect returns what c says without checking it, for its holder to see.
func Inspect(c Capability) (Claims, error) {
	head, steps, _, err := c.split()
	if err != nil {
		return Claims{}, err
	}
	return intersect(head, steps), nil
}

func intersect(head, steps []byte) Claims {
	number := binary.LittleEndian.Uint64
	c := Claims{
		Bitfile: number(head[1:]), BitfileGeneration: number(head[9:]), UserGeneration: number(head[17:]),
		User: string(head[headSize:]), Rights: ^Rights(0), End: math.MaxInt64,
	}
	expiry := int64(math.MaxInt64)
	for ; len(steps) > 0; steps = steps[stepSize:] {
		c.Rights &= Rights(binary.LittleEndian.Uint32(steps))
		c.Start, c.End = max(c.Start, int64(number(steps[4:]))), min(c.End, int64(number(steps[12:])))
		expiry = min(expiry, int64(number(steps[20:])))
	}
	if c.End <= c.Start {
		c.Rights = 0 // and an End of zero must not pass for no bound
	}
	if expiry != math.MaxInt64 {
		c.Expiry = time.Unix(max(expiry, 0), 0) // an earlier one could pass for the zero time
	}
	return c
}

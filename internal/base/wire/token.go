package wire

import (
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
)

const (
	// MaxToken is the length of the longest token, in bytes.
	MaxToken = 1024
	// maxTokenFile leaves room for a wide encoding and blank lines.
	maxTokenFile = 16 << 10
)

// ErrToken refuses a client whose token is not the server's.
var ErrToken = fmt.Errorf("wrong token (set %s to the contents of the server's token file): %w", EnvToken, syscall.EACCES)

// Token is a secret that admits a client. It prints as a placeholder.
type Token string

func (Token) String() string { return "(token)" }

// NewToken returns a token with at least 128 random bits.
func NewToken() Token { return Token(rand.Text()) }

// Equal compares tokens in a time that tells nothing of where they differ. An
// empty token equals none.
func (t Token) Equal(other Token) bool {
	a, b := sha256.Sum256([]byte(t)), sha256.Sum256([]byte(other))
	return subtle.ConstantTimeCompare(a[:], b[:]) == 1 && t != ""
}

// ParseToken takes the token from text as an editor or a shell leaves it. An
// error is a predicate, such as "is empty", and never quotes the text.
func ParseToken(data []byte) (Token, error) {
	// A token is ASCII, so decoding UTF-16 or UTF-32 comes down to dropping the mark
	// and the zero bytes. That also serves once a shell has dropped the zeros.
	text := strings.ReplaceAll(string(data), "\x00", "")
	for _, mark := range []string{"\xef\xbb\xbf", "\xff\xfe", "\xfe\xff"} {
		text = strings.TrimPrefix(text, mark)
	}
	text = strings.TrimSpace(text)
	switch {
	case text == "":
		return "", errors.New("is empty")
	case len(text) > MaxToken:
		return "", fmt.Errorf("is longer than %d bytes", MaxToken)
	case strings.ContainsFunc(text, func(r rune) bool { return r < ' ' || r > '~' }):
		return "", errors.New("is not one line of printable ASCII")
	}
	return Token(text), nil
}

// ReadToken reads a token file.
func ReadToken(path string) (Token, error) {
	data, err := readSmall(path, maxTokenFile)
	if err != nil {
		return "", fmt.Errorf("token file: %w", err)
	}
	t, err := ParseToken(data)
	if err != nil {
		return "", fmt.Errorf("token file %s %w (name a file that does not exist to have one made)", path, err)
	}
	return t, nil
}

// EnsureToken reads a token file, first making it with mode 0600 if it is
// missing. Servers that start together on one path get one token.
func EnsureToken(path string) (t Token, created bool, err error) {
	if t, err = ReadToken(path); !errors.Is(err, fs.ErrNotExist) {
		return t, false, err
	}
	if err = createToken(path); err != nil && !errors.Is(err, fs.ErrExist) {
		if inner := errors.Unwrap(err); inner != nil {
			err = inner // without the temporary name
		}
		return "", false, fmt.Errorf("cannot create the token file %s: %w", path, err)
	}
	created = err == nil
	t, err = ReadToken(path)
	return t, created, err
}

// createToken links a finished file into place, so that nobody reads half of it.
func createToken(path string) error {
	f, err := os.CreateTemp(filepath.Dir(path), ".token-*")
	if err != nil {
		return err
	}
	defer os.Remove(f.Name())
	defer f.Close()
	if _, err := f.WriteString(string(NewToken()) + "\n"); err != nil {
		return err
	}
	if err := f.Sync(); err != nil {
		return err
	}
	return os.Link(f.Name(), path)
}

func readSmall(path string, limit int64) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, limit+1))
	if int64(len(data)) > limit {
		return nil, fmt.Errorf("%s is over the limit of %d KiB", path, limit>>10)
	}
	return data, err
}

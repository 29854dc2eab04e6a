// Package typed reads text files as editors and shells save them.
package typed

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

var (
	errNotText  = errors.New("not a text file")
	errZeroByte = fmt.Errorf("it holds a zero byte, so it is %w", errNotText)
)

const keyLetters = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-"

var lineEnds = strings.NewReplacer("\r\n", "\n", "\r", "\n")

// Decode gives UTF-8 with LF line ends and no byte order mark.
//
// Nothing tells one legacy code page from another, and a wrong guess would turn
// a path into another. So bytes that are not UTF-8 are refused, except where
// they cannot change the meaning.
func Decode(data []byte) (string, error) {
	if from := wideEncoding(data); from != nil {
		var err error
		if data, err = from.NewDecoder().Bytes(data); err != nil {
			return "", errNotText
		}
	}
	if data = bytes.TrimRight(data, "\x00"); bytes.IndexByte(data, 0) >= 0 {
		return "", errZeroByte
	}
	text := lineEnds.Replace(strings.TrimLeft(string(data), "\ufeff"))
	if utf8.ValidString(text) {
		return text, nil
	}
	lines := strings.Split(text, "\n")
	for i, line := range lines {
		if utf8.ValidString(line) {
			continue
		}
		setting, comment := cutComment(plainBlanks(line))
		if !utf8.ValidString(setting) {
			return "", fmt.Errorf("line %d is not UTF-8: save the file in that encoding", i+1)
		}
		lines[i] = setting + strings.ToValidUTF8(comment, "?")
	}
	return strings.Join(lines, "\n"), nil
}

// plainBlanks makes spaces of Latin-1's no-break spaces around a line's key, which
// come with text that is pasted from a page.
func plainBlanks(line string) string {
	b, i := []byte(line), 0
	for _, part := range []string{" \t\xa0", keyLetters, " \t\xa0=:"} {
		for ; i < len(b) && strings.IndexByte(part, b[i]) >= 0; i++ {
			if b[i] == 0xa0 {
				b[i] = ' '
			}
		}
	}
	return string(b)
}

// cutComment finds what is surely a comment in a hints file, in TOML and in INI
// alike: a line that begins with # or ;, or from a # after a blank and outside quotes.
func cutComment(line string) (setting, comment string) {
	if strings.HasPrefix(strings.TrimLeft(line, " \t"), ";") {
		return "", line
	}
	var quote byte
	for i := 0; i < len(line); i++ {
		switch c := line[i]; {
		case quote == '"' && c == '\\':
			i++
		case quote != 0:
			if c == quote {
				quote = 0
			}
		case c == '"' || c == '\'':
			quote = c
		case c == '#' && (i == 0 || line[i-1] == ' ' || line[i-1] == '\t'):
			return line[:i], line[i:]
		}
	}
	return line, ""
}

// wideEncoding knows UTF-16 and UTF-32 by their mark or, failing that, by the
// zero bytes in a first character that is ASCII.
func wideEncoding(data []byte) encoding.Encoding {
	begins := func(prefix string) bool { return bytes.HasPrefix(data, []byte(prefix)) }
	switch {
	case len(data) < 2:
		return nil
	case begins("\xff\xfe\x00\x00") || bytes.HasPrefix(data[1:], []byte{0, 0, 0}) && data[0] != 0:
		return utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)
	case begins("\x00\x00"):
		return utf32.UTF32(utf32.BigEndian, utf32.UseBOM)
	case begins("\xff\xfe") || data[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	case begins("\xfe\xff") || data[0] == 0:
		return unicode.UTF16(unicode.BigEndian, unicode.UseBOM)
	}
	return nil
}

// Package typed reads text files as editors and shells save them.
package typed

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

var (
	errNotText  = errors.New("not a text file")
	errZeroByte = fmt.Errorf("it holds a zero byte, so it is %w", errNotText)
)

var lineEnds = strings.NewReplacer("\r\n", "\n", "\r", "\n")

// Decode gives UTF-8 with LF line ends and no byte order mark. Collio's formats
// are ASCII, so any legacy code page will do: they differ only in comments.
func Decode(data []byte) (string, error) {
	from := wideEncoding(data)
	if from == nil && !utf8.Valid(data) && !bytes.HasPrefix(data, []byte("\ufeff")) {
		from = charmap.Windows1252
	}
	if from != nil {
		var err error
		if data, err = from.NewDecoder().Bytes(data); err != nil {
			return "", errNotText
		}
	}
	if data = bytes.TrimRight(data, "\x00"); bytes.IndexByte(data, 0) >= 0 {
		return "", errZeroByte
	}
	return lineEnds.Replace(strings.TrimLeft(string(data), "\ufeff")), nil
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

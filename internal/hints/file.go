package hints

import (
	"fmt"
	"io"
	"os"
	"strings"
	"unicode"

	"github.com/collio/collio/internal/base/typed"
)

// FromEnvironment reads the hints files that ROMIO_HINTS and COLLIO_HINTS name;
// the second overrides the first.
//
// A fault in COLLIO_HINTS is an error. One in ROMIO_HINTS is reported as unused,
// because ROMIO passes over it and a job that ran there must still run.
func FromEnvironment() (Set, error) {
	theirs, err := fromVariable("ROMIO_HINTS", true)
	if err != nil {
		pairs := map[string]string{}
		reject(pairs, "ROMIO_HINTS", err.Error())
		theirs = newSet(pairs)
	}
	ours, err := fromVariable("COLLIO_HINTS", false)
	if err != nil {
		return Set{}, fmt.Errorf("COLLIO_HINTS: %w", err)
	}
	return theirs.Merge(ours), nil
}

func fromVariable(variable string, lenient bool) (Set, error) {
	path := os.Getenv(variable)
	if path == "" || path == os.DevNull {
		return Set{}, nil
	}
	// Every rank reads the file at every open, so a pipe would hang or run dry.
	if info, err := os.Stat(path); err != nil {
		return Set{}, fmt.Errorf("%w (name a file of \"key value\" lines, or unset the variable)", err)
	} else if !info.Mode().IsRegular() {
		return Set{}, fmt.Errorf("%s is not a regular file", path)
	}
	return readFile(path, lenient)
}

// ReadFile reads a hints file in ROMIO's form: a key and a value on each line.
func ReadFile(path string) (Set, error) { return readFile(path, false) }

func readFile(path string, lenient bool) (Set, error) {
	f, err := os.Open(path)
	if err != nil {
		return Set{}, err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, MaxFileSize+1))
	if err != nil {
		return Set{}, err
	}
	set, err := parseFile(data, lenient)
	if err != nil {
		return Set{}, fmt.Errorf("%s: %w", path, err)
	}
	return set, nil
}

func parseFile(data []byte, lenient bool) (Set, error) {
	if len(data) > MaxFileSize {
		return Set{}, fmt.Errorf("too large for a hints file (the limit is %s)", FormatSize(MaxFileSize))
	}
	content, err := typed.Decode(data)
	if err != nil {
		return Set{}, fmt.Errorf(`%w (a hints file has a "key value" on each line)`, err)
	}
	pairs, number, hints := map[string]string{}, 0, 0
	for line := range strings.Lines(content) {
		number++
		if line = trim(dropComment(line)); line == "" {
			continue
		}
		if strings.ContainsRune(line, '\x1b') && !lenient {
			return Set{}, fmt.Errorf("line %d: there are terminal colour codes in it (save the file as plain text)", number)
		}
		if hints++; hints > MaxHints {
			return Set{}, fmt.Errorf("line %d: too many hints (the limit is %d)", number, MaxHints)
		}
		key, text := splitLine(line)
		if err := addLine(pairs, key, text); err != nil && !lenient {
			return Set{}, fmt.Errorf("line %d: %w", number, err)
		} else if err != nil {
			reject(pairs, key, cause(err))
		}
	}
	return newSet(pairs), nil
}

// addLine lets the first line for a key win, as ROMIO does.
func addLine(pairs map[string]string, key, text string) error {
	if text == "" {
		return &pairError{key, `there is no value (write "key value")`}
	}
	key, text, err := normalise(key, text)
	if err != nil || key == "" {
		return err
	}
	if first, twice := pairs[key]; !twice {
		pairs[key] = text
	} else if first != text {
		reject(pairs, key, fmt.Sprintf("%s comes after %s, and the first line for a key wins", quote(text), quote(first)))
	}
	return nil
}

// dropComment cuts at a # that begins a word.
func dropComment(line string) string {
	line = trim(line)
	before := ' '
	for i, c := range line {
		if c == '#' && unicode.IsSpace(before) {
			return line[:i]
		}
		before = c
	}
	return line
}

// splitLine takes "key value", and also "key=value", "key: value" and a value in
// quotes, which people bring from other configuration files.
func splitLine(line string) (key, text string) {
	end := strings.IndexFunc(line, func(c rune) bool { return unicode.IsSpace(c) || c == '=' || c == ':' })
	if end < 0 {
		return line, ""
	}
	key, text = line[:end], trim(line[end:])
	if strings.IndexAny(text, "=:") == 0 {
		text = trim(text[1:])
	}
	for _, marks := range [][2]string{{`"`, `"`}, {"'", "'"}, {"“", "”"}, {"‘", "’"}} {
		if inner, opened := strings.CutPrefix(text, marks[0]); opened && strings.HasSuffix(inner, marks[1]) {
			return key, strings.TrimSuffix(inner, marks[1])
		}
	}
	return key, text
}

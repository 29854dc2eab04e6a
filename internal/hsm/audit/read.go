package audit

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"
	"strings"
)

// Bounds on one page.
const (
	MaxPage     = 1000    // entries
	maxPageSize = 2 << 20 // bytes of their lines, which keeps a page within one message
	maxSearched = 8 << 20 // bytes of lines, whether or not they match
	maxFile     = 64 << 20
)

// Cursor is a place in a trail: a file's number, and an offset in it. It stays good
// as the trail grows. Zero is the newest end in a [Query], and the oldest in an answer.
type Cursor uint64

// Query says which entries to read. The zero value asks for the newest page.
type Query struct {
	Before      Cursor
	Limit       int
	User        string
	Contains    string // in the call, a name or the detail
	RefusedOnly bool
}

func (q Query) matches(e Entry) bool {
	has := func(text string) bool { return strings.Contains(text, q.Contains) }
	return (q.User == "" || e.User == q.User) && (!q.RefusedOnly || e.Outcome == Refused) &&
		(has(e.Call) || has(e.Detail) || slices.ContainsFunc(e.Names, has))
}

// Read returns a page of the trail in dir, newest first, and where the next begins.
// The work for a page is bounded, so one may be short, or empty, and not be the last.
func Read(dir string, q Query) (page []Entry, next Cursor, err error) {
	if q.Limit <= 0 || q.Limit > MaxPage {
		q.Limit = MaxPage
	}
	numbers, err := fileNumbers(dir)
	if err != nil {
		return nil, 0, err
	}
	size, searched := 0, 0
	for _, number := range slices.Backward(numbers) {
		end := int64(maxFile)
		if first := uint32(q.Before >> 32); q.Before != 0 && number > first {
			continue
		} else if number == first {
			end = min(end, int64(uint32(q.Before)))
		}
		text, err := readLines(fileName(dir, number), end)
		if err != nil {
			return nil, 0, err
		}
		for len(text) > 0 {
			if len(page) == q.Limit || size >= maxPageSize || searched >= maxSearched {
				return page, Cursor(number)<<32 | Cursor(len(text)), nil
			}
			start := bytes.LastIndexByte(text[:len(text)-1], '\n') + 1
			e, err := decode(text[start:])
			if err != nil {
				return nil, 0, fmt.Errorf("%s: %w", fileName(dir, number), err)
			}
			if searched += len(text) - start; q.matches(e) {
				page, size = append(page, e), size+len(text)-start
			}
			text = text[:start]
		}
	}
	return page, 0, nil
}

// readLines returns the whole lines before end. A file that rotation has just removed has none.
func readLines(path string, end int64) ([]byte, error) {
	f, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	defer f.Close()
	text, err := io.ReadAll(io.LimitReader(f, end))
	return text[:bytes.LastIndexByte(text, '\n')+1], err
}

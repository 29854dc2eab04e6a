package npyfile

import (
	"fmt"
	"regexp"
	"strings"
)

// maxNesting is the depth of brackets at which Python's own parser gives up.
const maxNesting = 200

type literalKind byte

const (
	wordLiteral   literalKind = iota // a number, True, False or None
	stringLiteral                    // of text or of bytes
	tupleLiteral
	listLiteral
	dictLiteral // items are key, value, key, value...
)

// literal is a value in the part of Python's syntax that headers use.
type literal struct {
	kind literalKind
	// text is a word, or a string with its prefix, quotes and escapes. Field
	// names are copied and never decoded, so none can be changed on the way.
	text  string
	items []literal
}

// content returns what lies between a string's quotes.
func (l literal) content() string {
	return l.text[strings.IndexAny(l.text, `'"`)+1 : len(l.text)-1]
}

// String spells l with the spacing and commas of Python's repr.
func (l literal) String() string { return string(l.append(nil)) }

func (l literal) append(b []byte) []byte {
	if l.kind < tupleLiteral {
		return append(b, l.text...)
	}
	b = append(b, "([{"[l.kind-tupleLiteral])
	for i, item := range l.items {
		if l.kind == dictLiteral && i%2 == 1 {
			b = append(b, ": "...)
		} else if i > 0 {
			b = append(b, ", "...)
		}
		b = item.append(b)
	}
	if l.kind == tupleLiteral && len(l.items) == 1 {
		b = append(b, ',')
	}
	return append(b, ")]}"[l.kind-tupleLiteral])
}

// brief spells l for a message.
func (l literal) brief() string { return Abbreviate(l.String()) }

// Abbreviate makes text from a file short and safe enough to print.
func Abbreviate(text string) string {
	var b strings.Builder
	for _, r := range text {
		switch {
		case b.Len() >= 80:
			return b.String() + "..."
		case r < ' ' || 0x7f <= r && r < 0xa0:
			fmt.Fprintf(&b, `\x%02x`, r)
		default:
			b.WriteRune(r)
		}
	}
	return b.String()
}

type parser struct {
	text string
	at   int
}

// parseLiteral parses text, which holds one value and any amount of space.
func parseLiteral(text string) (literal, error) {
	p := parser{text: text}
	l, err := p.value(0)
	if p.skipSpace(); err == nil && p.at < len(text) {
		err = p.expected("the end of the header")
	}
	return l, err
}

func (p *parser) expected(what string) error {
	rest := strings.TrimRight(p.text[p.at:], " \n")
	if rest == "" {
		return fmt.Errorf("expected %s, but the header ends", what)
	}
	return fmt.Errorf("expected %s at: %s", what, Abbreviate(rest))
}

func (p *parser) skipSpace() {
	for p.at < len(p.text) && strings.IndexByte(" \t\r\n\f", p.text[p.at]) >= 0 {
		p.at++
	}
}

func (p *parser) accept(c byte) bool {
	if p.skipSpace(); p.at < len(p.text) && p.text[p.at] == c {
		p.at++
		return true
	}
	return false
}

var (
	stringStart = regexp.MustCompile(`^[uUbB]?['"]`)
	// Python 2 wrote an L after some integers. Any value can be a field's title.
	wordPattern = regexp.MustCompile(`^(?:True|False|None|[-+]?[0-9]+(?:L|(?:\.[0-9]*)?(?:[eE][-+]?[0-9]+)?))`)
)

func (p *parser) value(depth int) (literal, error) {
	if depth > maxNesting {
		return literal{}, fmt.Errorf("brackets nest more than %d deep", maxNesting)
	}
	switch {
	case p.accept('('):
		return p.sequence(tupleLiteral, ')', depth)
	case p.accept('['):
		return p.sequence(listLiteral, ']', depth)
	case p.accept('{'):
		return p.sequence(dictLiteral, '}', depth)
	}
	if start := stringStart.FindString(p.text[p.at:]); start != "" {
		return p.quoted(start)
	}
	word := wordPattern.FindString(p.text[p.at:])
	if word == "" {
		return literal{}, p.expected("a value")
	}
	p.at += len(word)
	return literal{kind: wordLiteral, text: strings.TrimSuffix(word, "L")}, nil
}

func (p *parser) sequence(kind literalKind, closer byte, depth int) (literal, error) {
	l, comma := literal{kind: kind}, true
	for !p.accept(closer) {
		if !comma {
			return l, p.expected(fmt.Sprintf("',' or '%c'", closer))
		}
		item, err := p.value(depth + 1)
		if err == nil && kind == dictLiteral {
			if !p.accept(':') {
				return l, p.expected("':'")
			}
			l.items = append(l.items, item)
			item, err = p.value(depth + 1)
		}
		if err != nil {
			return l, err
		}
		l.items = append(l.items, item)
		comma = p.accept(',')
	}
	if kind == tupleLiteral && len(l.items) == 1 && !comma {
		return l.items[0], nil // (x) is x
	}
	return l, nil
}

// quoted reads a string that begins with start: a prefix, if any, and a quote.
func (p *parser) quoted(start string) (literal, error) {
	quote := start[len(start)-1]
	for i := p.at + len(start); i < len(p.text) && p.text[i] != '\n'; i++ {
		switch p.text[i] {
		case '\\':
			i++
		case quote:
			l := literal{kind: stringLiteral, text: p.text[p.at : i+1]}
			p.at = i + 1
			return l, nil
		}
	}
	return literal{}, p.expected("a closing quote for the string")
}

package ftp

import (
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"strings"
	"unicode"
)

// parseCommand splits a line into its verb, in upper case, and its argument, whose
// spaces all count.
func parseCommand(line string) (verb, argument string) {
	line = strings.TrimSuffix(strings.TrimSuffix(line, "\n"), "\r")
	for line != "" && line[0] >= 0xf0 { // Telnet's Interrupt and Synch come before ABOR
		line = line[1:]
	}
	verb, argument, _ = strings.Cut(line, " ")
	return strings.ToUpper(verb), argument
}

// mark, and four hexadecimal digits, stand for a character that could end a line or
// steer a terminal. It is U+241B, the picture of an escape.
const mark = '␛'

func unprintable(r rune) bool {
	return r == mark || unicode.In(r, unicode.Cc, unicode.Zl, unicode.Zp, unicode.Bidi_Control)
}

// escape makes text one harmless line.
func escape(text string) string {
	var b strings.Builder
	for _, r := range text {
		if unprintable(r) {
			fmt.Fprintf(&b, "%c%04X", mark, r)
		} else {
			b.WriteRune(r)
		}
	}
	return b.String()
}

// unescape undoes [escape], so that a name from a listing reaches its file.
func unescape(text string) string {
	var b strings.Builder
	for {
		before, after, found := strings.Cut(text, string(mark))
		if b.WriteString(before); !found {
			return b.String()
		}
		r, err := strconv.ParseUint(after[:min(len(after), 4)], 16, 16)
		if err == nil && len(after) >= 4 && unprintable(rune(r)) {
			b.WriteRune(rune(r))
			text = after[4:]
		} else {
			b.WriteRune(mark)
			text = after
		}
	}
}

var errAddress = reply{501, "That is not an address and a port."}

// parsePORT reads "h1,h2,h3,h4,p1,p2".
func parsePORT(argument string) (netip.AddrPort, error) {
	var b [6]byte
	fields := strings.Split(argument, ",")
	if len(fields) != len(b) {
		return netip.AddrPort{}, errAddress
	}
	for i, field := range fields {
		n, err := strconv.ParseUint(strings.TrimSpace(field), 10, 8)
		if err != nil {
			return netip.AddrPort{}, errAddress
		}
		b[i] = byte(n)
	}
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte(b[:4])), uint16(b[4])<<8|uint16(b[5])), nil
}

// parseEPRT reads "|protocol|address|port|", with any delimiter.
func parseEPRT(argument string) (netip.AddrPort, error) {
	fields := strings.Split(argument, argument[:min(len(argument), 1)])
	if len(fields) != 5 || fields[4] != "" {
		return netip.AddrPort{}, errAddress
	}
	if fields[1] != "1" && fields[1] != "2" {
		return netip.AddrPort{}, reply{522, "Network protocol not supported, use (1,2)"}
	}
	host, hostErr := netip.ParseAddr(fields[2])
	port, portErr := strconv.ParseUint(fields[3], 10, 16)
	if hostErr != nil || portErr != nil {
		return netip.AddrPort{}, errAddress
	}
	return netip.AddrPortFrom(host.Unmap(), uint16(port)), nil
}

// Ports is a range of TCP ports.
type Ports struct{ First, Count int }

// ParsePorts reads "FIRST-LAST". Empty text gives the zero value.
func ParsePorts(text string) (Ports, error) {
	if text == "" {
		return Ports{}, nil
	}
	a, b, _ := strings.Cut(text, "-")
	first, firstErr := strconv.ParseUint(strings.TrimSpace(a), 10, 16)
	last, lastErr := strconv.ParseUint(strings.TrimSpace(b), 10, 16)
	if errors.Join(firstErr, lastErr) != nil || first < firstUserPort || last < first {
		return Ports{}, fmt.Errorf("%.40q is not a range of ports from %d to 65535 (write 50000-50255)", text, firstUserPort)
	}
	return Ports{int(first), int(last-first) + 1}, nil
}

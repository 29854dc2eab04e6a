package ftp

import (
	"net/netip"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"github.com/stretchr/testify/require"
)

func TestActiveModeReachesOnlyThePeer(t *testing.T) {
	peer := netip.MustParseAddr("192.0.2.1")
	for text, want := range map[string]bool{
		"192,0,2,1,4,0": true, "192,0,2,1,3,255": false, "192,0,2,2,200,0": false, "0,0,0,0,200,0": false,
		"|1|192.0.2.1|1024|": true, "!2!::ffff:192.0.2.1!5000!": true, "|2|2001:db8::1|5000|": false, "|1|192.0.2.1|25|": false,
	} {
		parse := parseEPRT
		if strings.Contains(text, ",") {
			parse = parsePORT
		}
		target, err := parse(text)
		require.NoError(t, err, text)
		require.Equal(t, want, mayDial(target, peer), text)
	}
	for _, text := range []string{"", "|", "1,2,3,4,5", "1,2,3,4,5,256", "|1|host|5000|", "|3|192.0.2.1|5000|", "|1|192.0.2.1|65536|"} {
		_, portErr := parsePORT(text)
		_, eprtErr := parseEPRT(text)
		require.True(t, portErr != nil && eprtErr != nil, text)
	}
}

func TestParsePorts(t *testing.T) {
	ports, err := ParsePorts("50000-50255")
	require.NoError(t, err)
	require.Equal(t, Ports{50000, 256}, ports)
	for _, text := range []string{"50000", "21-2000", "3000-2000", "2000-70000", "a-b"} {
		_, err := ParsePorts(text)
		require.ErrorContains(t, err, "50000-50255")
	}
}

func FuzzSyntax(f *testing.F) {
	for _, seed := range []string{"\xff\xf4\xff\xf2abor\r\n", "STOR a\r\nb␛000A␛\u202e", "1,2,3,4,5,6", "|1|::1|2000|", "-la x", "2000-3000"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		_, argument := parseCommand(text)
		require.Contains(t, text, argument)
		require.True(t, strings.HasSuffix(text, withoutFlags(text)))
		require.False(t, strings.ContainsFunc(escape(unescape(text)), unicode.IsControl))
		if utf8.ValidString(text) {
			require.Equal(t, text, unescape(escape(text)))
		}
		for _, parse := range []func(string) (netip.AddrPort, error){parsePORT, parseEPRT} {
			target, err := parse(text)
			require.Equal(t, err == nil, target.IsValid())
		}
		ports, _ := ParsePorts(text)
		require.LessOrEqual(t, ports.First+ports.Count, 1<<16)
	})
}

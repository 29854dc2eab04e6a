package ionode

import (
	"fmt"
	"io/fs"
	"net"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"unicode"

	"github.com/collio/collio/internal/ionode/protocol"
)

const (
	scheme = "ionode"
	// maxNodes bounds the list in a name.
	maxNodes = 4096
)

// name is what follows "ionode://".
type name struct {
	nodes []string
	path  string
}

var errTooLong = fmt.Errorf("the path is over the limit of %d bytes: %w", protocol.MaxPath, syscall.ENAMETOOLONG)

// parseName reads the name of a file.
func parseName(text string) (name, error) {
	n, err := parseAnyName(text)
	if err == nil && (n.path == "." || strings.HasSuffix(text, "/") || strings.HasSuffix(text, "/.")) {
		return name{}, malformed("it names no file")
	}
	return n, err
}

// parseAnyName also reads the name of a directory. The root's path is ".".
func parseAnyName(text string) (n name, err error) {
	list, path, _ := strings.Cut(text, "/")
	if strings.Count(list, ",") >= maxNodes {
		return name{}, malformed("it lists more than %d I/O nodes", maxNodes)
	}
	for node := range strings.SplitSeq(list, ",") {
		host, port, err := net.SplitHostPort(strings.TrimSpace(node))
		number, _ := strconv.ParseUint(port, 10, 64)
		if err != nil || host == "" || strings.ContainsFunc(host, unicode.IsSpace) || number < 1 || number > 65535 {
			return name{}, malformed("%.80q is not a host and a port", node)
		}
		n.nodes = append(n.nodes, net.JoinHostPort(host, strconv.FormatUint(number, 10)))
	}
	// ".." stays, for the node to resolve: after a link it is not a step back.
	parts := strings.Split(path, "/")
	n.path = strings.Join(slices.DeleteFunc(parts, func(p string) bool { return p == "" || p == "." }), "/")
	switch {
	case n.path == "":
		n.path = "."
	case strings.ContainsRune(path, 0):
		return name{}, malformed("it holds a zero byte")
	case len(n.path) > protocol.MaxPath:
		return name{}, errTooLong
	}
	return n, nil
}

func malformed(format string, args ...any) error {
	return fmt.Errorf("%w: %s (the form is ionode://host:port[,host:port...]/path)", fs.ErrInvalid, fmt.Sprintf(format, args...))
}

func (n name) String() string { return strings.Join(n.nodes, ",") + "/" + n.path }

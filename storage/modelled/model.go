package modelled

import (
	"errors"
	"fmt"
	"io/fs"
	"strconv"
	"strings"
	"time"

	"github.com/collio/collio/internal/hints"
)

const (
	scheme = "modelled"
	prefix = scheme + "://"
)

// Model is the machine that is modelled. In a name, each field goes by its own
// name in lower case.
type Model struct {
	Nodes   int           // I/O nodes: 1 to 65,536
	Link    int64         // bytes a second on each client's link: 1KiB to 1PiB
	Node    int64         // bytes a second through each I/O node: 1KiB to 1PiB
	Request time.Duration // for each request: up to a minute, like the next two
	Extent  time.Duration // for each extent of a request after its first
	Penalty time.Duration // for writing to a block that another client wrote last
	Block   int64         // bytes in a block: 512 to 1GiB
	Open    time.Duration // for each open of a handle: up to a minute, like the next
	Close   time.Duration // for each close
}

// Default returns the model of a name without parameters. It is slow, so that a
// small machine keeps up with it, and eight links fill a node.
func Default() Model {
	return Model{
		Nodes: 2, Link: 8 << 20, Node: 64 << 20, Block: 64 << 10,
		Request: 500 * time.Microsecond, Extent: 20 * time.Microsecond, Penalty: 5 * time.Millisecond,
	}
}

// String returns m's parameters as they stand in a name.
func (m Model) String() string {
	text := fmt.Sprintf("nodes=%d,link=%s,node=%s,request=%v,extent=%v,penalty=%v,block=%s",
		m.Nodes, hints.FormatSize(m.Link), hints.FormatSize(m.Node), m.Request, m.Extent, m.Penalty, hints.FormatSize(m.Block))
	if m.Open != 0 || m.Close != 0 {
		text += fmt.Sprintf(",open=%v,close=%v", m.Open, m.Close)
	}
	return strings.ReplaceAll(text, "µ", "u")
}

// Over returns the name of the file inner as seen through m.
func (m Model) Over(inner string) string { return prefix + m.String() + "@" + inner }

// Split takes a name apart into its model and the name under the layer.
func Split(name string) (m Model, inner string, err error) {
	if !strings.HasPrefix(name, prefix) {
		return m, "", &fs.PathError{Op: "parse", Path: name, Err: fmt.Errorf("%w: it does not begin with %s", fs.ErrInvalid, prefix)}
	}
	return split("parse", name[len(prefix):])
}

func split(op, path string) (Model, string, error) {
	m, inner, err := parse(path)
	if err != nil {
		return Model{}, "", &fs.PathError{Op: op, Path: prefix + path, Err: fmt.Errorf("%w: %w", fs.ErrInvalid, err)}
	}
	return m, inner, nil
}

func parse(path string) (m Model, inner string, err error) {
	const example = "(try " + prefix + "nodes=4@mem://data)"
	m, inner = Default(), path
	// Past the first slash, "=" and "@" may belong to the name under the layer.
	if head, _, _ := strings.Cut(path, "/"); strings.ContainsAny(head, "=@") {
		parameters, rest, ok := strings.Cut(path, "@")
		if !ok {
			return m, "", errors.New(`the parameters must be followed by "@" and a file's name ` + example)
		}
		if err := m.setAll(parameters); err != nil {
			return m, "", err
		}
		inner = rest
	}
	switch {
	case inner == "":
		err = errors.New("no file is named to hold the data " + example)
	case strings.HasPrefix(inner, prefix):
		err = errors.New("one model cannot lie over another")
	}
	return m, inner, err
}

func (m *Model) setAll(parameters string) error {
	seen := map[string]bool{}
	for item := range strings.SplitSeq(parameters, ",") {
		key, value, _ := strings.Cut(item, "=")
		key, value = strings.ToLower(strings.TrimSpace(key)), strings.TrimSpace(value)
		if key == "" && value == "" {
			continue
		}
		if seen[key] {
			return fmt.Errorf("parameter %s is given twice", key)
		}
		seen[key] = true
		if err := m.set(key, value); err != nil {
			return fmt.Errorf("parameter %.40q: %w", key, err)
		}
	}
	return nil
}

func (m *Model) set(key, value string) (err error) {
	const maxNodes = 1 << 16
	switch key {
	case "nodes":
		if m.Nodes, err = strconv.Atoi(value); err != nil || m.Nodes < 1 || m.Nodes > maxNodes {
			err = fmt.Errorf("%.40q is not a number from 1 to %d", value, maxNodes)
		}
	case "link":
		m.Link, err = parseSize(strings.TrimSuffix(value, "/s"), 1<<10, 1<<50)
	case "node":
		m.Node, err = parseSize(strings.TrimSuffix(value, "/s"), 1<<10, 1<<50)
	case "block":
		m.Block, err = parseSize(value, 512, 1<<30)
	case "request":
		m.Request, err = parseCost(value)
	case "extent":
		m.Extent, err = parseCost(value)
	case "penalty":
		m.Penalty, err = parseCost(value)
	case "open":
		m.Open, err = parseCost(value)
	case "close":
		m.Close, err = parseCost(value)
	default:
		err = errors.New("there is none such (use nodes, link, node, request, extent, penalty, block, open or close)")
	}
	return err
}

func parseSize(text string, least, most int64) (int64, error) {
	n, err := hints.ParseSize(text)
	if err == nil && (n < least || n > most) {
		err = fmt.Errorf("%.40q is out of range (use %s to %s)", text, hints.FormatSize(least), hints.FormatSize(most))
	}
	return n, err
}

func parseCost(text string) (time.Duration, error) {
	d, err := time.ParseDuration(text)
	if err != nil || d < 0 || d > time.Minute {
		return 0, fmt.Errorf("%.40q is not a time from 0 to 1m (try 500us or 2ms)", text)
	}
	return d, nil
}

// cost returns how long a request occupies its link and its node.
func (m *Model) cost(bytes, extents, takeovers int64) (link, node time.Duration) {
	const longest = float64(365 * 24 * time.Hour) // keeps absurd requests from overflowing
	fixed := float64(m.Request) + float64(max(extents-1, 0))*float64(m.Extent) + float64(takeovers)*float64(m.Penalty)
	at := func(rate int64) time.Duration {
		return time.Duration(min(fixed+float64(bytes)*float64(time.Second)/float64(rate), longest))
	}
	return at(m.Link), at(m.Node)
}

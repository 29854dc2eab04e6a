package ionode

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"

	"github.com/collio/collio/internal/base/wire"
	"github.com/collio/collio/internal/ionode/protocol"
	"github.com/collio/collio/storage"
)

func init() { storage.Register(scheme, driver{}) }

type driver struct{}

// newClient is replaced by the tests that have a network and a clock of their own.
var newClient = wire.ClientFromEnvironment

func (driver) Nodes(text string) int {
	n, _ := parseName(text) // a malformed name has none
	return len(n.nodes)
}

// Canonical tidies the spelling. It cannot follow links, nor tell that two lists
// of nodes serve one root.
func (driver) Canonical(text string) string {
	if n, err := parseName(text); err == nil {
		return n.String()
	}
	return text
}

func (driver) Open(ctx context.Context, text string, o storage.Options) (storage.File, error) {
	f, err := open(ctx, text, o)
	if err != nil {
		return nil, failure("open", text, err)
	}
	return f, nil
}

func open(ctx context.Context, text string, o storage.Options) (*file, error) {
	n, err := parseName(text)
	if err != nil {
		return nil, err
	}
	if o.Node < 0 || o.Node >= len(n.nodes) {
		return nil, fmt.Errorf("%w: there is no I/O node %d among %d", fs.ErrInvalid, o.Node, len(n.nodes))
	}
	client, err := newClient(protocol.Service)
	if err != nil {
		return nil, err
	}
	s, err := connect(ctx, client, n.nodes[o.Node], o.Client)
	if err != nil {
		return nil, err
	}
	open := protocol.Arguments{Op: protocol.Open, Read: o.Read, Write: o.Write, Create: o.Create, Exclusive: o.Exclusive, Perm: o.Perm}
	if o.NoSieve {
		open.Target = protocol.NoSieve
	}
	c := s.start(protocol.Request{Path: n.path, Arguments: open})
	var opened protocol.Opened
	if _, err = s.wait(ctx, c); err == nil {
		opened, _, err = protocol.Parse[protocol.Opened](c.rest)
	}
	if err != nil {
		s.close()
		return nil, err
	}
	return &file{session: s, name: text, traits: throughNetwork(storage.Traits{
		BlockSize: opened.BlockSize, StageSize: opened.StageSize, ReadGap: opened.ReadGap, WriteGap: opened.WriteGap,
		Readable: opened.Readable, Tape: opened.Tape, Modelled: opened.Modelled,
	})}, nil
}

// throughNetwork turns the traits of the node's file into those that a client sees.
func throughNetwork(t storage.Traits) storage.Traits {
	const (
		// minStage spreads the cost of a round trip, and still fits in a cache.
		minStage, maxStage = 2 << 20, 64 << 20
		// An extent costs the node a call, as it would locally, but the bytes of a
		// hole now cross the network too.
		networkCost = 4
	)
	t.BlockSize = min(max(t.BlockSize, 1), maxStage)
	t.StageSize = (min(max(t.StageSize, minStage), maxStage) + t.BlockSize - 1) / t.BlockSize * t.BlockSize
	t.ReadGap, t.WriteGap = max(t.ReadGap, 0)/networkCost, max(t.WriteGap, 0)/networkCost
	return t
}

func (driver) Remove(ctx context.Context, text string) error {
	n, err := parseName(text)
	if err == nil {
		_, err = askAny(ctx, n.nodes, protocol.Request{Arguments: protocol.Arguments{Op: protocol.Remove}, Path: n.path})
	}
	return failure("remove", text, err)
}

func (driver) Rename(ctx context.Context, from, to string) error {
	return between(ctx, "rename", protocol.Arguments{Op: protocol.Rename}, from, to)
}

// between makes a call on two names, at a node that serves both.
func between(ctx context.Context, what string, a protocol.Arguments, from, to string) error {
	old, oldErr := parseName(from)
	fresh, freshErr := parseName(to)
	err := cmp.Or(oldErr, freshErr)
	if err == nil {
		common := slices.DeleteFunc(old.nodes, func(node string) bool { return !slices.Contains(fresh.nodes, node) })
		err = fmt.Errorf("%w between names that have no I/O node in common: copy the file instead", errors.ErrUnsupported)
		if len(common) > 0 {
			_, err = askAny(ctx, common, protocol.Request{Arguments: a, Path: old.path, NewPath: fresh.path})
		}
	}
	if err != nil {
		return &os.LinkError{Op: what, Old: scheme + "://" + from, New: scheme + "://" + to, Err: err}
	}
	return nil
}

// askAny makes a call that needs no open file, and returns what the answer adds.
// A call is never sent twice.
func askAny(ctx context.Context, nodes []string, req protocol.Request) ([]byte, error) {
	s, err := connectAny(ctx, nodes)
	if err != nil {
		return nil, err
	}
	defer s.close()
	c := s.start(req)
	if _, err = s.wait(ctx, c); err != nil {
		return nil, err
	}
	return c.rest, nil
}

// connectAny takes the first node that answers, so that a job can tidy up after
// it has lost one.
func connectAny(ctx context.Context, nodes []string) (*session, error) {
	const maxTries = 3 // each may take a whole timeout
	client, first := newClient(protocol.Service)
	if first != nil {
		return nil, first
	}
	for _, node := range nodes[:min(len(nodes), maxTries)] {
		s, err := connect(ctx, client, node, 0)
		if err == nil {
			return s, nil
		}
		first = cmp.Or(first, err)
	}
	return nil, cmp.Or(ctx.Err(), first)
}

func failure(op, text string, err error) error {
	if err == nil {
		return nil
	}
	return &fs.PathError{Op: op, Path: scheme + "://" + text, Err: err}
}

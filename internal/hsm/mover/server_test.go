package mover

import (
	"context"
	"net"
	"slices"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/base/wire"
	"github.com/collio/collio/internal/hsm/capability"
	"github.com/collio/collio/internal/hsm/disk"
)

const (
	patience = time.Minute
	poll     = time.Millisecond
)

// begin sends a grant to write, and no data.
func begin(r *rig, record Record) *link {
	l, err := tryBegin(r, record)
	require.NoError(r.t, err)
	return l
}

func tryBegin(r *rig, record Record) (*link, error) {
	c, _, err := r.Client.dialer.Dial(r.t.Context(), r.Address, appendInts(nil, patience))
	if err != nil {
		return nil, err
	}
	r.t.Cleanup(func() { c.Close() })
	c.ReceiveWithin(patience)
	return &link{Conn: c}, c.Send(patience, kindOrder, 0, r.leg(true, whole(record)).Grant)
}

func TestStalledMover(t *testing.T) {
	l, err := wire.Listen("127.0.0.1:0") // accepts nothing
	require.NoError(t, err)
	defer l.Close()
	remote := Remote{Client: NewClient(nil, wire.MinTimeout), Address: l.Addr().String()}
	var calls sync.WaitGroup
	for range 3 * maxLinks {
		calls.Go(func() {
			_, err := remote.Status(t.Context())
			assert.ErrorIs(t, err, ErrUnreachable)
			assert.ErrorIs(t, err, syscall.ETIMEDOUT)
		})
	}
	calls.Wait()
}

func TestMoverStalledInATransfer(t *testing.T) {
	r := newRig(t, 1, disk.NewSim(nil), Config{Bandwidth: 1})
	r.Client = NewClient(nil, wire.MinTimeout)
	require.ErrorIs(t, r.put(r.allocate(MaxRecord), make([]byte, MaxRecord)), syscall.ETIMEDOUT)
}

func TestMoverThatDies(t *testing.T) {
	r := newRig(t, 1, disk.NewSim(nil), Config{})
	record := r.store(noise(10))
	r.server.mu.Lock()
	for c := range r.server.conns {
		c.Close() // as after a long idle time
	}
	r.server.mu.Unlock()
	r.holds(record, noise(10))

	r.stop()
	_, err := r.get(whole(record))
	require.ErrorIs(t, err, ErrUnreachable)
	require.ErrorIs(t, err, syscall.EIO)
}

func TestStalledClientIsDropped(t *testing.T) {
	r := newRig(t, 1, disk.NewSim(nil), Config{Timeout: wire.MinTimeout})
	l, err := tryBegin(r, r.allocate(10))
	for try := 0; err != nil && try < 100; try++ { // on a busy machine, the mover may lose patience before the call
		l, err = tryBegin(r, r.allocate(10))
	}
	require.NoError(t, err)
	f, err := l.next(nil)
	require.NotErrorIs(t, err, syscall.ETIMEDOUT, "the client gave up first")
	require.True(t, err != nil || f.Kind == kindFailed)
	require.Eventually(t, func() bool { return r.server.Counters().Connections == 0 }, patience, poll)
}

func TestConnectionLimit(t *testing.T) {
	r := newRig(t, 1, disk.NewSim(nil), Config{MaxConnections: 1})
	l := begin(r, r.allocate(10))
	_, err := r.Status(t.Context())
	require.ErrorContains(t, err, "limit of 1 connections")
	l.Close()
	require.Eventually(t, func() bool { _, err := r.Status(t.Context()); return err == nil }, patience, poll)
}

func TestShutdownFinishesCallsAndSyncs(t *testing.T) {
	d := disk.NewSim(nil)
	r := newRig(t, 1, d, Config{})
	record := r.allocate(10)
	l := begin(r, record)
	require.Eventually(t, func() bool { return r.server.Counters().Active == 1 }, patience, poll)
	stopped := make(chan error)
	go func() { stopped <- r.server.Shutdown(context.Background()) }()
	require.Eventually(t, func() bool { _, err := r.Status(t.Context()); return err != nil }, patience, poll)

	from := wire.At(noise(10))
	l.QueueData(0, 0, &from, 10)
	require.NoError(t, l.Send(patience, kindEnd, 0, nil))
	f, err := l.next(nil)
	require.NoError(t, err)
	require.Equal(t, kindDone, f.Kind)
	require.NoError(t, <-stopped)

	d.Power().Cut()
	r.stop()
	d.Power().Restore()
	r.start(Config{})
	r.holds(record, noise(10))
}

// longRead returns so many pieces of one record that their grant takes many frames.
func longRead(r *rig) (pieces []Piece) {
	record := r.store([]byte{7})
	for at := range int64(MaxPieces) {
		pieces = append(pieces, Piece{Record: record, Length: 1, At: at})
	}
	return pieces
}

func TestOnlyTheFrontOfAStrangersOrderIsKept(t *testing.T) {
	r := newRig(t, 1, disk.NewSim(nil), Config{})
	g := r.grant(false, longRead(r))
	genuine, expired := g.Sign(r.Key), g
	expired.Expiry = time.Now().Add(-time.Second)
	for name, c := range map[string]struct {
		order []byte
		kept  int
		want  error
	}{
		"genuine":   {genuine, len(genuine), nil},
		"other key": {g.Sign(capability.NewKey()), wire.MaxMessage, syscall.EACCES},
		"expired":   {expired.Sign(r.Key), wire.MaxMessage, syscall.EACCES},
		"padded":    {append(slices.Clip(genuine), make([]byte, 1<<20)...), len(genuine) / wire.MaxMessage * wire.MaxMessage, syscall.EACCES},
	} {
		near, far := net.Pipe()
		var sending sync.WaitGroup
		sending.Go(func() {
			l := link{Conn: wire.NewConn(near)}
			l.queue(kindOrder, 0, c.order)
			assert.NoError(t, l.Flush())
		})
		f, err := (&link{Conn: wire.NewConn(far)}).next(r.server.vouch)
		sending.Wait()
		require.NoError(t, err, name)
		require.Equal(t, c.kept, len(f.Body), name)
		if c.want != nil {
			require.ErrorIs(t, r.Client.Read(t.Context(), r.Address, c.order, g.Pieces, [][]byte{make([]byte, MaxPieces)}), c.want, name)
		}
	}
}

func TestAGrantFromBeforeARestartIsStale(t *testing.T) {
	r := newRig(t, 1, disk.NewSim(nil), Config{})
	pieces := longRead(r)
	legs := []Leg{r.leg(false, pieces[0]), r.leg(false, pieces...)}
	r.stop()
	r.Key = capability.NewKey()
	r.start(Config{})
	for _, l := range legs {
		require.ErrorIs(t, r.Client.Read(t.Context(), r.Address, l.Grant, l.Pieces, [][]byte{make([]byte, MaxPieces)}), syscall.ESTALE)
	}
}

// FuzzOrder signs whatever it is given, so that it reaches every decoder.
func FuzzOrder(f *testing.F) {
	record := Record{1, 1, 0, 10}
	f.Add(uint8(opRead), appendList(nil, []Piece{whole(record)}, appendSpan))
	f.Add(uint8(opWrite), appendList(nil, []Record{record}, appendRecord))
	f.Add(uint8(opVerify), appendList(nil, []Record{record}, appendRecord))
	f.Add(uint8(opPunch), appendList(nil, []Range{record.Range()}, appendRange))
	f.Add(uint8(opPull), appendList(appendList(nil, []Piece{whole(record)}, appendPiece), nil, appendLeg))
	r := newRig(f, 1, disk.NewSim(nil), Config{})
	r.server.peers.Close() // so that no invented address is dialled
	a, _ := r.server.authority()
	f.Fuzz(func(t *testing.T, what uint8, body []byte) {
		_, err := a.verify(body)
		require.Zero(t, a.vouch(body))
		require.Error(t, err)
		r.transfers++
		x := exchange{order: order{op: op(what), device: 1, transfer: r.transfers, expiry: time.Now().Add(time.Minute).UnixMilli(), body: body}.sign(r.Key)}
		if op(what) == opWrite {
			x.send = func(*link) error { return nil }
		}
		x.receive = func(l *link, f wire.Frame) error {
			to := wire.At(make([]byte, f.Length))
			return l.ReceiveData(&to, f.Length)
		}
		_, err = r.Client.call(t.Context(), r.Address, x)
		require.NotErrorIs(t, err, ErrUnreachable)
	})
}

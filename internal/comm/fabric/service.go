package fabric

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"sync/atomic"
)

// MaxBody is the longest body of a call, a notice or a reply.
const MaxBody = 512 << 20

// Service answers the calls and notices that are sent to one rank.
type Service interface {
	// Handle runs on the server goroutine, and must not block.
	Handle(r Request)
	// Stop runs once, last: after Handle, and after all that Endpoint.Go started.
	Stop()
}

// Finisher is a Service that may have work to do after its rank's body has
// returned without failure.
type Finisher interface {
	// Unfinished returns the IDs of the groups, from DeriveScope, that the work needs.
	Unfinished() []ID
	// Finish does the work, if there is any. Its error fails the run.
	Finish() error
}

var startService func(*Endpoint) Service

// RegisterService sets how each rank starts its service. It is for one init
// function to call.
func RegisterService(start func(*Endpoint) Service) {
	if startService != nil {
		panic("fabric: a service is already registered")
	}
	startService = start
}

// Request is a call or a notice. Its Body belongs to the service.
type Request struct {
	From int // world rank
	Body []byte

	e    *Endpoint
	call int64 // 0 for a notice
}

// Reply answers a call with a copy of body; for a notice it does nothing. Any
// goroutine may call it at any later time, and it never blocks.
func (r Request) Reply(body []byte) {
	if r.call != 0 {
		r.e.dispatch(kindReply, r.From, r.call, body)
	}
}

// server is the state of a rank's server goroutine.
type server struct {
	service Service
	calls   atomic.Int64
	wake    chan struct{} // for goroutine ranks; processes use a doorbell

	// Guarded by Endpoint.mu.
	inbox    []*arrival
	stopping bool
}

// arrival is a request in the inbox. One whose body is still on its way holds
// up those behind it, which keeps them in order.
type arrival struct {
	Request
	complete bool
}

// Service returns this rank's own service.
func (e *Endpoint) Service() Service { return e.server.service }

// Call sends body to a rank's service and waits for the reply. ctx ends only
// the wait, so a caller that gives up knows that the service still gets the
// call. The reply is then dropped.
func (e *Endpoint) Call(ctx context.Context, worldRank int, body []byte) ([]byte, error) {
	if err := e.checkRequest(worldRank, body); err != nil {
		return nil, err
	}
	if startService == nil {
		return nil, errors.New("no service is registered")
	}
	if err := interruption(e.world.ctx); err != nil {
		return nil, err
	}
	call := e.server.calls.Add(1)
	reply := e.newTransfer(false, serviceID, worldRank, call, nil)
	reply.grow = true
	reply.start()
	e.dispatch(kindRequest, worldRank, call, body)
	return reply.waitGrown(ctx)
}

// Notify sends a copy of body to a rank's service, and expects no reply. Calls
// and notices from one goroutine to one rank arrive in order.
func (e *Endpoint) Notify(worldRank int, body []byte) { e.dispatch(kindRequest, worldRank, 0, body) }

func (e *Endpoint) checkRequest(to int, body []byte) error {
	if to < 0 || to >= e.Size() {
		return fmt.Errorf("there is no server on rank %d: the ranks are 0 to %d", to, e.Size()-1)
	}
	if len(body) > MaxBody {
		return fmt.Errorf("%d bytes are too many for a server's message: the limit is %d", len(body), MaxBody)
	}
	return nil
}

// dispatch sends a request or a reply without waiting.
func (e *Endpoint) dispatch(k kind, to int, call int64, body []byte) {
	if err := e.checkRequest(to, body); err != nil {
		e.Fail(err)
		return
	}
	peer := e.Local(to)
	if peer != nil || len(body) > MaxInline {
		body = bytes.Clone(body)
	}
	if peer == nil {
		t := e.newTransfer(true, serviceID, to, call, body)
		t.kind = k
		t.detach()
		return
	}

	e.count(to, len(body))
	peer.lock()
	defer peer.unlock()
	if k == kindRequest {
		peer.admitRequest(peer.enqueue(e.rank, call), body)
	} else if r, ok := peer.posted.pop(key{group: serviceID, from: int64(e.rank), tag: call}); ok {
		r.data, r.n = body, len(body)
		r.complete()
		if peer.wire != nil {
			peer.wire.door.Client.Ring()
		}
	}
}

// enqueue keeps a place in the inbox. The caller holds e.mu.
func (e *Endpoint) enqueue(from int, call int64) *arrival {
	a := &arrival{Request: Request{From: from, e: e, call: call}}
	e.server.inbox = append(e.server.inbox, a)
	return a
}

// admitRequest lets the server have a. The caller holds e.mu.
func (e *Endpoint) admitRequest(a *arrival, body []byte) {
	a.Body, a.complete = body, true
	e.wakeServer()
}

// wakeServer needs e.mu.
func (e *Endpoint) wakeServer() {
	if e.wire != nil {
		e.wire.door.Server.Ring()
		return
	}
	select {
	case e.server.wake <- struct{}{}:
	default:
	}
}

func (e *Endpoint) startService() {
	if startService != nil {
		e.guard(func() { e.server.service = startService(e) })
	}
}

// stopServer makes serve return once the inbox is empty.
func (e *Endpoint) stopServer() {
	e.lock()
	defer e.unlock()
	e.server.stopping = true
	e.wakeServer()
}

// serve is the server goroutine.
func (e *Endpoint) serve() {
	service := e.server.service
	var idle doze
	for {
		if e.wire != nil {
			idle.listen(e.wire)
		}
		a, stop := e.nextRequest()
		switch {
		case stop:
			e.tasks.wait()
			if service != nil {
				e.guard(service.Stop)
			}
			return
		case a != nil:
			if service != nil {
				e.guard(func() { service.Handle(a.Request) })
			}
		case e.wire != nil:
			idle.rest(e.wire)
		default:
			<-e.server.wake
		}
	}
}

func (e *Endpoint) nextRequest() (a *arrival, stop bool) {
	e.lock()
	defer e.unlock()
	s := &e.server
	if len(s.inbox) == 0 || !s.inbox[0].complete {
		return nil, s.stopping && len(s.inbox) == 0
	}
	a, s.inbox[0] = s.inbox[0], nil
	s.inbox = s.inbox[1:]
	return a, false
}

package service

import (
	"cmp"
	"context"
	"fmt"
	"strings"
	"sync/atomic"

	"google.golang.org/grpc"
	"google.golang.org/grpc/peer"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/collio/collio/internal/hsm/access"
	"github.com/collio/collio/internal/hsm/audit"
	"github.com/collio/collio/internal/hsm/control"
	"github.com/collio/collio/internal/hsm/meta"
	"github.com/collio/collio/internal/hsm/names"
)

// AuditDir is where a service keeps its audit trail.
const AuditDir = "audit"

// routine holds the calls that are recorded only when they are refused: those that
// only look, and the transfers of a file whose opening has been recorded. Any other
// call, a new one included, is always recorded.
var routine = map[string]bool{
	"Data.Renew": true, "Data.Close": true, "Data.Plan": true, "Data.Commit": true, "Data.Sync": true, "Data.Size": true,
	"Names.Stat": true, "Names.List": true, "Access.Who": true, "Access.GetAccess": true, "Locks.Hold": true, "Locks.List": true,
	"Movers.Status": true, "Archive.Status": true, "Accounts.Usage": true,
	"Operations.Where": true, "Operations.Activity": true, "Operations.Audit": true,
}

// callCount is what the server keeps for each method.
type callCount struct {
	name                string
	routine             bool
	ok, refused, failed atomic.Int64
}

// call finds a method's count. gRPC lets through only methods that exist.
func (s *Server) call(method string) *callCount {
	c, ok := s.watch.calls.Load(method)
	if !ok {
		name := strings.Replace(method[strings.LastIndexByte(method, '.')+1:], "/", ".", 1)
		c, _ = s.watch.calls.LoadOrStore(method, &callCount{name: name, routine: routine[name]})
	}
	return c.(*callCount)
}

func (c *callCount) add(err error) {
	switch audit.OutcomeOf(err) {
	case audit.OK:
		c.ok.Add(1)
	case audit.Refused:
		c.refused.Add(1)
	default:
		c.failed.Add(1)
	}
}

// watchUnary admits, runs, counts and records a call.
func (s *Server) watchUnary(ctx context.Context, request any, info *grpc.UnaryServerInfo, handle grpc.UnaryHandler) (reply any, err error) {
	c := s.call(info.FullMethod)
	open, opens := request.(*control.OpenRequest)
	always := !c.routine && (!opens || open.Write || open.Create)
	var e audit.Entry
	if always || opens {
		e = s.describeCall(ctx, c.name, request) // first, since the call may change the names and the token
	}
	if err = s.admit(ctx); err == nil {
		reply, err = handle(ctx, request)
	}
	if c.add(err); err == nil {
		s.handles.tally(e, request, reply)
	}
	if always || audit.OutcomeOf(err) == audit.Refused {
		if e.Call == "" {
			e = s.describeCall(ctx, c.name, request)
		}
		s.record(ctx, e, err)
	}
	return reply, control.ToStatus(err)
}

// watchedStream settles a stream's outcome at its first reply, since it may last for weeks.
type watchedStream struct {
	grpc.ServerStream
	request atomic.Value
	settled atomic.Bool
	settle  func(request any, err error)
}

func (w *watchedStream) RecvMsg(m any) error {
	err := w.ServerStream.RecvMsg(m)
	if err == nil {
		w.request.Store(m)
	}
	return err
}

func (w *watchedStream) SendMsg(m any) error {
	if join, ok := m.(*control.JoinReply); !ok || join.Joined {
		w.end(nil)
	}
	return w.ServerStream.SendMsg(m)
}

func (w *watchedStream) end(err error) {
	if !w.settled.Swap(true) {
		w.settle(w.request.Load(), err)
	}
}

func (s *Server) watchStream(service any, stream grpc.ServerStream, info *grpc.StreamServerInfo, handle grpc.StreamHandler) error {
	ctx, c := stream.Context(), s.call(info.FullMethod)
	w := &watchedStream{ServerStream: stream, settle: func(request any, err error) {
		if c.add(err); !c.routine || audit.OutcomeOf(err) == audit.Refused {
			s.record(ctx, s.describeCall(ctx, c.name, request), err)
		}
	}}
	err := s.admit(ctx)
	if err == nil {
		err = handle(service, w)
	}
	w.end(err)
	return control.ToStatus(err)
}

func (s *Server) record(ctx context.Context, e audit.Entry, err error) {
	if e.Outcome = audit.OutcomeOf(err); err != nil {
		e.Error = err.Error()
	}
	// Somebody may give a token where a name belongs. A short one is no secret.
	if credential := control.Credential(ctx); len(credential) >= 16 {
		e = e.Edit(func(text string) string { return strings.ReplaceAll(text, credential, "(token)") })
	}
	s.watch.trail.Record(e)
}

// describeCall never looks at a reply, which is where tokens and capabilities travel.
func (s *Server) describeCall(ctx context.Context, call string, request any) audit.Entry {
	e := audit.Entry{Call: call, Via: control.Route(ctx)}
	if p, ok := peer.FromContext(ctx); ok {
		e.From = p.Addr.String()
	}
	_ = s.db.View(func(tx *meta.Tx) error { // without the metadata the call fails too, and the entry says so
		d := callDescriber{s: s, tx: tx}
		if who, err := access.Authenticate(tx, control.Credential(ctx)); err == nil {
			if e.User, e.Capability = who.Name, who.Claims != nil; e.Capability {
				d.base = who.Claims.Bitfile
			}
		}
		if m, ok := request.(proto.Message); ok {
			d.request(m)
		}
		e.Names, e.Detail = d.names, strings.Join(d.details, " ")
		return nil
	})
	return e
}

// callDescriber sorts the fields of a request into names and details.
type callDescriber struct {
	s              *Server
	tx             *meta.Tx
	base           uint64 // what an empty path stands for
	names, details []string
}

func (d *callDescriber) path(node uint64, path string) {
	if path == "" {
		node = cmp.Or(node, d.base)
	}
	if node > names.Root && !strings.HasPrefix(path, "/") {
		dir := cmp.Or(names.Path(d.tx, node), fmt.Sprintf("(node %d)", node))
		d.names = append(d.names, strings.TrimSuffix(dir+"/"+path, "/"))
	} else {
		d.names = append(d.names, "/"+strings.TrimPrefix(path, "/"))
	}
}

func (d *callDescriber) request(m proto.Message) {
	switch r := m.(type) {
	case *control.Ref:
		d.path(r.Node, r.Path)
	case *control.OpenRequest:
		d.path(r.Bitfile, r.Path)
		d.fields((&control.OpenRequest{Read: r.Read, Write: r.Write, Create: r.Create, Truncate: r.Truncate, Draft: r.Draft}).ProtoReflect())
	case *control.JoinRequest:
		d.fields((&control.JoinRequest{Device: r.Device, Address: r.Address, Directory: r.Directory}).ProtoReflect())
	case *control.UserRequest:
		// At a sign-in, what is not a user's name may well be a token.
		if _, err := access.UserByName(d.tx, r.Name); err == nil {
			d.names = append(d.names, "user "+r.Name)
		}
	case *control.SetDeviceRequest:
		d.names, d.details = []string{fmt.Sprint("device ", r.Device)}, []string{fmt.Sprint("out_of_service=", r.OutOfService)}
	default:
		d.fields(m.ProtoReflect())
	}
}

func (d *callDescriber) fields(m protoreflect.Message) {
	fields := m.Descriptor().Fields()
	for i := range fields.Len() {
		switch f := fields.Get(i); {
		case !m.Has(f) || f.Kind() == protoreflect.BytesKind || f.Name() == "extents":
		case f.IsList():
			list := m.Get(f).List()
			for j := range min(list.Len(), audit.MaxNames) {
				d.field(f, list.Get(j))
			}
			if list.Len() > audit.MaxNames {
				d.details = append(d.details, fmt.Sprintf("%s=%d", f.Name(), list.Len()))
			}
		default:
			d.field(f, m.Get(f))
		}
	}
}

func (d *callDescriber) field(f protoreflect.FieldDescriptor, v protoreflect.Value) {
	name := string(f.Name())
	if f.Message() != nil {
		if m, ok := v.Interface().(protoreflect.Message); ok {
			d.request(m.Interface())
		}
		return
	}
	value := v.String()
	switch name {
	case "paths", "from", "to":
		d.path(0, value)
	case "handle", "handles":
		if path := d.s.handles.subject(d.tx, v.Uint()); path != "" {
			d.names = append(d.names, path)
		}
	case "name":
		d.names = append(d.names, "user "+value)
	case "device":
		d.names = append(d.names, "device "+value)
	case "drive", "cartridge", "cartridges":
		d.names = append(d.names, strings.TrimSuffix(name, "s")+" "+value)
	case "mode":
		d.details = append(d.details, fmt.Sprintf("mode=%o", v.Interface()))
	default:
		switch {
		case f.Enum() != nil && f.Enum().Values().ByNumber(v.Enum()) != nil:
			name += "=" + strings.ToLower(string(f.Enum().Values().ByNumber(v.Enum()).Name()))
		case f.Kind() == protoreflect.StringKind:
			name += fmt.Sprintf("=%.200q", value)
		case value != "true":
			name += "=" + value
		}
		d.details = append(d.details, name)
	}
}

package service_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"
	"google.golang.org/protobuf/types/dynamicpb"

	"github.com/collio/collio/internal/base/wire"
	"github.com/collio/collio/internal/hsm/capability"
	"github.com/collio/collio/internal/hsm/client"
	"github.com/collio/collio/internal/hsm/control"
	"github.com/collio/collio/internal/hsm/hsmtest"
	"github.com/collio/collio/internal/hsm/mover"
)

// audience says who may make a call, besides the user that it is about.
type audience int

const (
	ownerOnly   audience = iota
	holders              // also whoever has a capability for the file
	anyUser              // it is about the caller
	onlyIfAdmin          // the user must be an administrator
)

// guardedCalls has a row for every call of every service. A request must succeed for
// the scene's user, so that nothing but the credential can explain a refusal.
var guardedCalls = map[string]struct {
	audience
	request func(s *scene) proto.Message
}{
	"Data.Open":     {holders, func(s *scene) proto.Message { return &control.OpenRequest{Path: s.dir + "/f", Read: true} }},
	"Data.Renew":    {holders, func(s *scene) proto.Message { return &control.RenewRequest{Handles: []uint64{s.open()}} }},
	"Data.Close":    {holders, func(s *scene) proto.Message { return &control.HandleRequest{Handle: s.open()} }},
	"Data.Sync":     {holders, func(s *scene) proto.Message { return &control.HandleRequest{Handle: s.open()} }},
	"Data.Size":     {holders, func(s *scene) proto.Message { return &control.HandleRequest{Handle: s.open()} }},
	"Data.Truncate": {holders, func(s *scene) proto.Message { return &control.TruncateRequest{Handle: s.open(), Size: 1} }},
	"Data.Plan":     {holders, func(s *scene) proto.Message { return &control.PlanRequest{Handle: s.open(), Extents: []int64{0, 1}} }},
	"Data.Commit": {holders, func(s *scene) proto.Message {
		h := s.open()
		return &control.CommitRequest{Handle: h, Transfer: s.plan(h, true).Transfer, Abort: true}
	}},
	"Data.Copy": {ownerOnly, func(s *scene) proto.Message { return &control.CopyRequest{From: s.dir + "/f", To: s.dir + "-copy"} }},
	"Data.Publish": {ownerOnly, func(s *scene) proto.Message {
		reply, err := s.data.Open(s.as(s.token), &control.OpenRequest{Path: s.dir + "/f", Write: true, Draft: true})
		require.NoError(s.t, err)
		return &control.HandleRequest{Handle: reply.Handle}
	}},

	"Movers.Join":   {onlyIfAdmin, func(*scene) proto.Message { return &control.JoinRequest{} }},
	"Movers.Status": {onlyIfAdmin, func(*scene) proto.Message { return &control.StatusRequest{} }},
	"Movers.Check":  {onlyIfAdmin, func(*scene) proto.Message { return &control.CheckRequest{} }},

	"Archive.Move": {holders, func(s *scene) proto.Message {
		return &control.MoveRequest{Action: control.MoveRequest_STAGE, Paths: []string{s.dir + "/f"}}
	}},
	"Archive.Status": {onlyIfAdmin, func(*scene) proto.Message { return &control.ArchiveStatusRequest{} }},
	"Archive.Repack": {onlyIfAdmin, func(*scene) proto.Message { return &control.RepackRequest{} }},
	"Archive.Vault":  {onlyIfAdmin, func(*scene) proto.Message { return &control.VaultRequest{} }},
	"Archive.Scrub":  {onlyIfAdmin, func(*scene) proto.Message { return &control.ScrubRequest{} }},
	"Archive.Operate": {onlyIfAdmin, func(*scene) proto.Message {
		return &control.OperateRequest{Action: control.OperateRequest_IN_SERVICE, Device: &control.OperateRequest_Drive{Drive: 1}}
	}},

	"Operations.SignIn":    {ownerOnly, func(s *scene) proto.Message { return &control.UserRequest{Name: s.user} }},
	"Operations.Where":     {holders, func(s *scene) proto.Message { return &control.Ref{Node: s.file} }},
	"Operations.Activity":  {onlyIfAdmin, func(*scene) proto.Message { return &control.Nothing{} }},
	"Operations.SetDevice": {onlyIfAdmin, func(*scene) proto.Message { return &control.SetDeviceRequest{Device: 1} }},
	"Operations.Audit":     {onlyIfAdmin, func(*scene) proto.Message { return &control.AuditRequest{} }},

	"Names.Stat": {holders, func(s *scene) proto.Message { return &control.StatRequest{Ref: &control.Ref{Node: s.file}} }},
	"Names.SetAttributes": {holders, func(s *scene) proto.Message {
		return &control.SetAttributesRequest{Ref: s.at("/f"), Modified: new(int64)}
	}},
	"Names.List":    {ownerOnly, func(s *scene) proto.Message { return &control.ListRequest{Ref: s.at("")} }},
	"Names.Mkdir":   {ownerOnly, func(s *scene) proto.Message { return &control.MkdirRequest{Ref: s.at("/new")} }},
	"Names.Symlink": {ownerOnly, func(s *scene) proto.Message { return &control.SymlinkRequest{Ref: s.at("/new"), Target: "f"} }},
	"Names.Link":    {ownerOnly, func(s *scene) proto.Message { return &control.LinkRequest{From: s.at("/f"), To: s.at("-link")} }},
	"Names.Rename":  {ownerOnly, func(s *scene) proto.Message { return &control.RenameRequest{From: s.at("/f"), To: s.at("-moved")} }},
	"Names.Remove":  {ownerOnly, func(s *scene) proto.Message { return s.at("/f") }},
	"Names.RemoveDir": {ownerOnly, func(s *scene) proto.Message {
		_, err := s.owner.Mkdir(s.t.Context(), client.Ref{Path: s.dir + "/d"}, 0)
		require.NoError(s.t, err)
		return s.at("/d")
	}},

	"Access.Who":                {anyUser, func(*scene) proto.Message { return &control.Nothing{} }},
	"Access.AddUser":            {onlyIfAdmin, func(s *scene) proto.Message { return &control.AddUserRequest{Name: s.user + "-new"} }},
	"Access.ListUsers":          {onlyIfAdmin, func(*scene) proto.Message { return &control.Nothing{} }},
	"Access.RevokeUser":         {onlyIfAdmin, func(s *scene) proto.Message { return &control.UserRequest{Name: s.user} }},
	"Access.NewToken":           {ownerOnly, func(s *scene) proto.Message { return &control.UserRequest{Name: s.user} }},
	"Access.GetAccess":          {ownerOnly, func(s *scene) proto.Message { return s.at("/f") }},
	"Access.RevokeCapabilities": {ownerOnly, func(s *scene) proto.Message { return s.at("/f") }},
	"Access.MakeCapability":     {ownerOnly, func(s *scene) proto.Message { return &control.MakeCapabilityRequest{Ref: s.at("/f"), Rights: 1} }},
	"Access.SetAccess": {ownerOnly, func(s *scene) proto.Message {
		return &control.SetAccessRequest{Ref: s.at("/f"), Entries: []*control.AccessEntry{{User: "everyone", Rights: 1}}}
	}},

	"Accounts.Usage":    {ownerOnly, func(s *scene) proto.Message { return &control.UsageRequest{User: s.user} }},
	"Accounts.Allocate": {onlyIfAdmin, func(s *scene) proto.Message { return &control.AllocateRequest{User: s.user, Soft: new(true)} }},
	"Backups.Backup":    {onlyIfAdmin, func(*scene) proto.Message { return &control.Nothing{} }},

	"Locks.Hold":  {holders, func(s *scene) proto.Message { return &control.HoldRequest{Ref: s.at("/f"), Level: 1} }},
	"Locks.List":  {holders, func(s *scene) proto.Message { return &control.ListLocksRequest{Ref: s.at("/f")} }},
	"Locks.Break": {holders, func(s *scene) proto.Message { return &control.BreakRequest{Ref: s.at("/f")} }},
}

// stage is one service, on which scenes are set.
type stage struct {
	*hsmtest.Service
	conn     *grpc.ClientConn
	data     control.DataClient
	stranger string // another user's token
	scenes   int
}

func newStage(t *testing.T) *stage {
	s := &stage{Service: hsmtest.Start(t, hsmtest.Options{Simulated: true})}
	var err error
	s.conn, err = control.Dial(s.Address, "", nil)
	require.NoError(t, err)
	t.Cleanup(func() { s.conn.Close() })
	s.data = control.NewDataClient(s.conn)
	s.stranger, err = s.Client().AddUser(t.Context(), "stranger", false)
	require.NoError(t, err)
	return s
}

// scene is a new user, with a directory that holds the file f.
type scene struct {
	*stage
	t                *testing.T
	user, token, dir string
	owner            *client.Client
	file             uint64
	whole            capability.Capability // to read and write f
	opener           string                // the credential that opens handles
}

func (st *stage) scene(t *testing.T, admin bool) *scene {
	st.scenes++
	s := &scene{stage: st, t: t, user: fmt.Sprint("u", st.scenes), dir: fmt.Sprint("/d", st.scenes)}
	var err error
	s.token, err = s.Client().AddUser(t.Context(), s.user, admin)
	require.NoError(t, err)
	s.owner, s.opener = s.ClientAs(s.token), s.token
	_, err = s.owner.Mkdir(t.Context(), client.Ref{Path: s.dir}, 0o777)
	require.NoError(t, err)
	s.file, s.whole = s.create("/f")
	return s
}

func (s *scene) create(name string) (uint64, capability.Capability) {
	f, err := s.data.Open(s.as(s.token), &control.OpenRequest{Path: s.dir + name, Write: true, Create: true, Mode: 0o666})
	require.NoError(s.t, err)
	made, err := s.owner.MakeCapability(s.t.Context(), client.Ref{Node: f.Bitfile}, capability.Read|capability.Write)
	require.NoError(s.t, err)
	return f.Bitfile, made
}

func (s *scene) as(credential string) context.Context {
	return control.WithCredential(s.t.Context(), credential)
}

func (s *scene) at(suffix string) *control.Ref { return &control.Ref{Path: s.dir + suffix} }

func (s *scene) open() uint64 {
	reply, err := s.data.Open(s.as(s.opener), &control.OpenRequest{Bitfile: s.file, Read: true, Write: true})
	require.NoError(s.t, err)
	return reply.Handle
}

func (s *scene) plan(handle uint64, write bool) *control.PlanReply {
	reply, err := s.data.Plan(s.as(s.opener), &control.PlanRequest{Handle: handle, Write: write, Extents: []int64{0, 8}})
	require.NoError(s.t, err)
	return reply
}

func (s *scene) narrow(c capability.Caveat) capability.Capability {
	narrow, err := capability.Narrow(s.whole, c)
	require.NoError(s.t, err)
	return narrow
}

// call sends one request, and returns the outcome of the first reply.
func (s *scene) call(m protoreflect.MethodDescriptor, credential string, request proto.Message) error {
	ctx, cancel := context.WithTimeout(s.as(credential), time.Minute)
	defer cancel()
	shape := &grpc.StreamDesc{ClientStreams: m.IsStreamingClient(), ServerStreams: m.IsStreamingServer()}
	stream, err := s.conn.NewStream(ctx, shape, fmt.Sprintf("/%s/%s", m.Parent().FullName(), m.Name()))
	require.NoError(s.t, err)
	require.Equal(s.t, m.Input().FullName(), proto.MessageName(request))
	_ = stream.SendMsg(request) // RecvMsg gives the cause
	return control.FromStatus(ctx, stream.RecvMsg(dynamicpb.NewMessage(m.Output())))
}

func flipped(b []byte, i int) []byte {
	b = slices.Clone(b)
	b[i] ^= 1
	return b
}

func TestEveryCallIsGuarded(t *testing.T) {
	t.Parallel()
	st, found := newStage(t), 0
	protoregistry.GlobalFiles.RangeFilesByPackage(control.File_data_proto.Package(), func(file protoreflect.FileDescriptor) bool {
		for i := range file.Services().Len() {
			for methods, j := file.Services().Get(i).Methods(), 0; j < methods.Len(); j++ {
				found++
				if found%hsmtest.Scale(4, 1, 1) != 0 {
					continue
				}
				m := methods.Get(j)
				name := fmt.Sprint(m.Parent().Name(), ".", m.Name())
				t.Run(name, func(t *testing.T) { testGuard(t, st, m, name) })
			}
		}
		return true
	})
	require.Len(t, guardedCalls, found)
}

func testGuard(t *testing.T, st *stage, m protoreflect.MethodDescriptor, name string) {
	row, ok := guardedCalls[name]
	require.True(t, ok, "add a row for %s to guardedCalls", name)
	ctx, admin := t.Context(), row.audience == onlyIfAdmin

	s := st.scene(t, admin)
	request := row.request(s)
	if errors.Is(s.call(m, "", request), errors.ErrUnsupported) {
		require.ErrorIs(t, s.call(m, s.token, request), errors.ErrUnsupported, "a call that is not served is served to nobody")
		return
	}
	_, elsewhere := s.create("/other")
	expired := s.narrow(capability.Caveat{Expiry: time.Now().Add(-time.Hour)})
	const step, signature = 28, 32 // bytes at the end of a capability
	refused := map[string]string{
		"no token":                       "",
		"an unknown token":               string(wire.NewToken()),
		"another user's token":           s.stranger,
		"a capability for another file":  elsewhere.Text(),
		"an expired capability":          expired.Text(),
		"a capability with a step gone":  slices.Concat(expired[:len(expired)-step-signature], expired[len(expired)-signature:]).Text(),
		"another capability's signature": slices.Concat(s.whole[:len(s.whole)-signature], elsewhere[len(elsewhere)-signature:]).Text(),
		"an altered signature":           capability.Capability(flipped(s.whole, len(s.whole)-1)).Text(),
	}
	if row.audience == anyUser {
		delete(refused, "another user's token")
	}
	if row.audience != holders {
		refused["a sound capability"] = s.whole.Text()
	}
	for what, credential := range refused {
		require.ErrorIs(t, s.call(m, credential, request), syscall.EACCES, what)
	}
	require.NoError(t, s.call(m, s.token, request), "the user's own token")

	if row.audience == holders {
		s = st.scene(t, admin)
		s.opener = s.whole.Text()
		require.NoError(t, s.call(m, s.opener, row.request(s)), "a sound capability")
	}

	// Each of these is revoked after it has opened the handle that the request names.
	for what, revoke := range map[string]func(s *scene) error{
		"a revoked token":             func(s *scene) error { return s.Client().RevokeUser(ctx, s.user) },
		"a revoked user's capability": func(s *scene) error { return s.Client().RevokeUser(ctx, s.user) },
		"a revoked capability":        func(s *scene) error { return s.owner.RevokeCapabilities(ctx, client.Ref{Node: s.file}) },
	} {
		if s = st.scene(t, admin); what != "a revoked token" {
			s.opener = s.whole.Text()
		}
		request := row.request(s)
		require.NoError(t, revoke(s))
		require.ErrorIs(t, s.call(m, s.opener, request), syscall.EACCES, what)
	}
}

func TestEveryTransferIsGuarded(t *testing.T) {
	t.Parallel()
	st, ctx := newStage(t), t.Context()
	movers := mover.NewClient(nil, time.Minute)
	defer movers.Close()
	type planned struct {
		*control.Share
		pieces []mover.Piece
	}
	// plans writes 8 bytes to a new user's file, then plans to read it and to write again.
	plans := func(secret string) (read, write planned) {
		s := st.scene(t, false)
		h := s.open()
		next := func(write bool) (planned, *control.CommitRequest) {
			reply := s.plan(h, write)
			pieces, err := reply.Shares[0].Unpack()
			require.NoError(t, err)
			return planned{reply.Shares[0], pieces}, &control.CommitRequest{Handle: h, Transfer: reply.Transfer}
		}
		first, commit := next(true)
		require.NoError(t, movers.Write(ctx, first.Address, first.Grant, first.pieces, [][]byte{[]byte(secret)}))
		_, err := s.data.Commit(s.as(s.token), commit)
		require.NoError(t, err)
		read, _ = next(false)
		write, _ = next(true)
		t.Cleanup(func() {
			_, err := s.data.Close(control.WithCredential(context.Background(), s.token), &control.HandleRequest{Handle: h})
			require.NoError(t, err)
		})
		return read, write
	}
	read, write := plans("a secret")
	strangersRead, strangersWrite := plans("stranger")

	for _, c := range []struct {
		move                 func(context.Context, string, []byte, []mover.Piece, [][]byte) error
		own, other, reversed planned
		want                 string
	}{
		{movers.Read, read, strangersRead, write, "a secret"},
		{movers.Write, write, strangersWrite, read, "--------"},
	} {
		buffer := []byte("--------")
		try := func(grant []byte, pieces []mover.Piece) error {
			return c.move(ctx, c.own.Address, grant, pieces, [][]byte{buffer})
		}
		require.ErrorIs(t, try(nil, c.own.pieces), syscall.EACCES, "no grant")
		require.ErrorIs(t, try([]byte(st.Token), c.own.pieces), syscall.EACCES, "a token for a grant")
		require.ErrorIs(t, try(c.reversed.Grant, c.reversed.pieces), syscall.EACCES, "a grant for the other direction")
		for i := range c.own.Grant {
			// A grant that seems to be for another device, or an earlier start, is stale.
			err := try(flipped(c.own.Grant, i), c.own.pieces)
			require.True(t, errors.Is(err, syscall.EACCES) || errors.Is(err, syscall.ESTALE), "byte %d altered: %v", i, err)
		}
		require.Equal(t, "--------", string(buffer))
		// A grant names its records, so another user's reaches only that user's own.
		// Were it otherwise, this would read the secret, or use up the one write.
		require.NoError(t, try(c.other.Grant, c.own.pieces))
		require.NotEqual(t, "a secret", string(buffer))
		require.NoError(t, try(c.own.Grant, c.own.pieces))
		require.Equal(t, c.want, string(buffer))
	}
}

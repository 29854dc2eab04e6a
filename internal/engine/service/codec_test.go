package service

import (
	"errors"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/fdomain"
	"github.com/collio/collio/internal/base/fault"
	"github.com/collio/collio/internal/comm/fabric"
	"github.com/collio/collio/internal/hints"
	"github.com/collio/collio/server"
	"github.com/collio/collio/storage"
)

func samples(t testing.TB) (Request, Reply) {
	set, err := hints.Parse(map[string]string{"cb_nodes": "3"})
	require.NoError(t, err)
	return Request{
			File: fabric.ID{1, 1 << 63},
			Open: &Opening{
				Name: "a", Path: "/b/a", Mode: 3, Ranks: 5, DeleteOnClose: true, Hints: set,
				Options: storage.Options{Read: true, Create: true, Perm: 0o600, Node: 2, Client: 7},
			},
			CheckIn: &CheckIn{Entry: server.Entry{Rank: 2, Range: fdomain.Range{Lo: 1, Hi: 2}}, Patience: time.Second, Span: Span{Map: []byte{1}, To: -4}},
			Owner:   &OwnerCall{Op: OwnerWrite, Extents: []storage.Extent{{Offset: 1, Length: 2}}, Data: [][]byte{{1}, {2, 3}}},
		}, Reply{Batch: []int{0, 4}, Opened: &Opened{
			Hints: set, Size: 1 << 50, Traits: storage.Traits{BlockSize: 1, Cached: true, Identity: 1 << 63, Modelled: true},
			Striping: []storage.Component{{StripeSize: 2, StripeCount: 3}}, Owned: true,
		}}
}

func TestMessagesKeepEveryField(t *testing.T) {
	request, reply := samples(t)
	var gotRequest Request
	var gotReply Reply
	require.NoError(t, errors.Join(decode(encode(&request), &gotRequest), decode(encode(&reply), &gotReply)))
	require.Equal(t, request, gotRequest)
	require.Equal(t, reply, gotReply)

	require.NoError(t, decode(encode(&Reply{Err: syscall.ENOSPC}), &gotReply))
	require.ErrorIs(t, gotReply.Err, fault.NoSpace)
	for whole, cut := encode(&request), 0; cut < len(whole); cut++ {
		require.ErrorIs(t, decode(whole[:cut], new(Request)), ErrDamaged)
	}
}

func FuzzDecode(f *testing.F) {
	request, reply := samples(f)
	f.Add(encode(&request))
	f.Add(encode(&reply))
	f.Fuzz(func(t *testing.T, b []byte) {
		_ = decode(b, new(Reply)) // must not panic
		var got, again Request
		if decode(b, &got) == nil {
			require.NoError(t, decode(encode(&got), &again))
			require.Equal(t, got.Owner, again.Owner)
		}
	})
}

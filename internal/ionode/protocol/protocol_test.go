package protocol

import (
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/base/wire"
	"github.com/collio/collio/storage"
)

func TestMalformedMessagesAreViolations(t *testing.T) {
	for _, r := range []Request{
		{}, {Arguments: Arguments{Op: Copy + 1}}, {Arguments: Arguments{Op: Lock, Extent: storage.Extent{Offset: -1}}},
		{Arguments: Arguments{Op: Open}, Path: strings.Repeat("a", MaxPath+1)},
	} {
		_, err := ParseRequest(r.Append(nil))
		require.ErrorIs(t, err, wire.ErrProtocol)
	}
	const half = 1 << 62
	for _, list := range [][]storage.Extent{{{Length: -1}}, {{Offset: half, Length: half}}, {{Length: half}, {Length: half}}} {
		b, _ := AppendExtents(nil, list)
		_, _, err := ParseExtents(nil, b)
		require.ErrorIs(t, err, wire.ErrProtocol)
	}
}

func FuzzMessages(f *testing.F) {
	f.Add(Request{Arguments: Arguments{Op: Rename}, Path: "a", NewPath: "b"}.Append(nil))
	f.Add(Append(nil, Pulse{Lane: 1, Count: 2}))
	_, failed := Outcome(3, syscall.ENOSPC)
	f.Add(failed)
	f.Add(AppendInfos(nil, storage.Info{Name: "a", Owner: "u1", Size: 3}, storage.Info{Name: "b"}))
	f.Fuzz(func(t *testing.T, b []byte) {
		if infos, err := ParseInfos(b); err == nil {
			require.Len(t, AppendInfos(nil, infos...), len(b))
			require.False(t, slices.ContainsFunc(infos, func(i storage.Info) bool { return strings.Contains(i.Name, "/") }))
		}
		if r, err := ParseRequest(b); err == nil {
			again, err := ParseRequest(r.Append(nil))
			require.NoError(t, err)
			require.Equal(t, r, again)
		}
		if list, total, err := ParseExtents(nil, b); err == nil {
			_, sum := AppendExtents(nil, list)
			require.Equal(t, sum, total)
			require.False(t, slices.ContainsFunc(list, func(e storage.Extent) bool { return e.Offset < 0 || e.End() <= e.Offset }))
		}
		if hello, rest, err := Parse[Hello](b); err == nil {
			require.Equal(t, b, append(Append(nil, hello), rest...))
		}
		n, err := ParseOutcome(wire.Frame{Kind: Failed, Body: b})
		require.Error(t, err)
		require.GreaterOrEqual(t, n, int64(0))
	})
}

package service_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/hsm/audit"
	"github.com/collio/collio/internal/hsm/capability"
	"github.com/collio/collio/internal/hsm/client"
	"github.com/collio/collio/internal/hsm/control"
	"github.com/collio/collio/internal/hsm/hsmtest"
	"github.com/collio/collio/internal/hsm/service"
	"github.com/collio/collio/storage"
)

func TestTheAuditTrailSaysWhoDidWhat(t *testing.T) {
	t.Parallel()
	s, ctx := hsmtest.Start(t, hsmtest.Options{Simulated: true, Movers: 2}), t.Context()
	admin := s.Client()
	token, err := admin.AddUser(ctx, "u1", false)
	require.NoError(t, err)
	u1 := s.ClientAs(token)
	dir, err := admin.Mkdir(ctx, client.Ref{Path: "/d"}, 0o700)
	require.NoError(t, err)
	draft := openPath(t, admin, "/d/f", client.OpenOptions{Options: storage.Options{Write: true}, Draft: true})
	require.NoError(t, writeAt(draft, []byte("x"), 0))
	require.NoError(t, draft.Publish(ctx))
	_, err = fetch(admin, "/d/f") // a read is recorded only if it is refused
	require.NoError(t, err)
	_, err = fetch(u1, "/d/f")
	require.Error(t, err)
	require.NoError(t, admin.Rename(control.WithRoute(ctx, "ftp 192.0.2.1"), client.Ref{Node: dir.ID, Path: "f"}, client.Ref{Path: "/d/g\n"}))
	require.NoError(t, draft.Truncate(ctx, 7))
	held, err := admin.MakeCapability(ctx, client.Ref{Path: "/d/g\n"}, capability.Read)
	require.NoError(t, err)
	require.Error(t, s.ClientAs(held.Text()).Remove(ctx, client.Ref{Path: "/d/g\n"}))
	require.Error(t, admin.Remove(ctx, client.Ref{Path: s.Token}))
	_, err = u1.NewToken(ctx, "u1")
	require.NoError(t, err)
	_, err = u1.Stat(ctx, client.Ref{Path: "/"})
	require.Error(t, err)

	page, _, err := admin.Audit(ctx, audit.Query{})
	require.NoError(t, err)
	var got []string
	for _, e := range slices.Backward(page) {
		if e.Capability {
			e.User += "*"
		}
		detail, _, _ := strings.Cut(e.Detail, "address=")
		got = append(got, strings.TrimSpace(fmt.Sprintf("%s %s %s %q %s%s", e.User, e.Outcome, e.Call, e.Names, detail, e.Via)))
	}
	require.Equal(t, []string{
		`admin ok Movers.Join ["device 2"]`,
		`admin ok Access.AddUser ["user u1"]`,
		`admin ok Names.Mkdir ["/d"] mode=700`,
		`admin ok Data.Open ["/d/f"] write draft`,
		`admin ok Data.Publish ["/d/f"]`,
		`u1 refused Data.Open ["/d/f"] read`,
		`admin ok Names.Rename ["/d/f" "/d/g\n"] ftp 192.0.2.1`,
		`admin ok Data.Truncate ["/d/g\n"] size=7`,
		`admin ok Access.MakeCapability ["/d/g\n"] rights=1`,
		`admin* refused Names.Remove ["/d/g\n"]`,
		`admin failed Names.Remove ["/(token)"]`,
		`u1 ok Access.NewToken ["user u1"]`,
		`refused Names.Stat ["/"]`,
	}, got)
}

func TestADeviceOutOfServiceTakesNoNewData(t *testing.T) {
	t.Parallel()
	s, ctx := hsmtest.Start(t, hsmtest.Options{Simulated: true, Movers: 3}), t.Context()
	set := func(off bool, devices ...uint64) {
		for _, d := range devices {
			_, err := s.Client().Operations().SetDevice(ctx, &control.SetDeviceRequest{Device: d, OutOfService: off})
			require.NoError(t, err)
		}
	}
	// grow adds to a wide file and three narrow ones, makes another, and says which devices were written.
	want, rounds := map[string][]byte{}, 0
	grow := func() (written []uint64) {
		before, err := s.Status(ctx)
		require.NoError(t, err)
		rounds++
		for i, name := range []string{"/wide", "/a", "/b", "/c", fmt.Sprint("/new", rounds)} {
			more := noise(uint64(10*rounds+i), 75_000)
			f := openPath(t, s.Client(), name, striped([]int{3, 1, 1, 1, 3}[i], 16<<10))
			require.NoError(t, writeAt(f, more, int64(len(want[name]))))
			require.NoError(t, f.Close(ctx))
			want[name] = append(want[name], more...)
		}
		for name, data := range want {
			got, err := fetch(s.Client(), name)
			require.NoError(t, err)
			require.True(t, slices.Equal(data, got), name)
		}
		after, err := s.Status(ctx)
		require.NoError(t, err)
		for i, d := range after.Devices {
			if d.BytesWritten > before.Devices[i].BytesWritten {
				written = append(written, d.Device)
			}
		}
		return written
	}
	require.Equal(t, []uint64{1, 2, 3}, grow())
	set(true, 2)
	require.Equal(t, []uint64{1, 3}, grow())
	s.Stop()
	require.NoError(t, s.Boot())
	require.Equal(t, []uint64{1, 3}, grow())

	f := openPath(t, s.Client(), "/wide", striped(3, 64<<10))
	set(true, 1, 3)
	require.ErrorContains(t, writeAt(f, []byte("x"), 0), "every device is out of service")
	set(false, 2)
	require.Equal(t, []uint64{2}, grow())
}

func TestSamplesAddUpToWhatMoved(t *testing.T) {
	t.Parallel()
	s := hsmtest.Start(t, hsmtest.Options{Simulated: true, Server: func(o *service.Options) { o.SampleEvery = 100 * time.Millisecond }})
	c := s.Client()
	awaitTotals := func(want [4]int64) {
		require.Eventually(t, func() bool {
			reply, _ := c.Operations().Activity(t.Context(), &control.Nothing{})
			var sum [4]int64
			for _, s := range reply.GetSamples() {
				sum = [4]int64{sum[0] + s.Written, sum[1] + s.Read, sum[2] + s.Migrated, sum[3] + s.Staged}
			}
			return len(reply.GetSamples()) > 0 && sum == want
		}, time.Minute, 10*time.Millisecond)
	}
	awaitTotals([4]int64{})
	f := openPath(t, c, "/f", striped(1, 0))
	require.NoError(t, writeAt(f, noise(1, 5000), 0))
	require.NoError(t, f.Migrate(t.Context()))
	awaitTotals([4]int64{5000, 5000, 5000, 0})
	reply, err := c.Operations().Activity(t.Context(), &control.Nothing{})
	require.NoError(t, err)
	require.Len(t, reply.Transfers, 1)
	require.Equal(t, []any{"admin", "/f", int64(5000)}, []any{reply.Transfers[0].User, reply.Transfers[0].Path, reply.Transfers[0].BytesWritten})
}

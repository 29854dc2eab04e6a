package mover

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/collio/collio/internal/base/wire"
	"github.com/collio/collio/internal/hsm/capability"
	"github.com/collio/collio/internal/hsm/disk"
)

func TestMain(m *testing.M) {
	goleak.VerifyTestMain(m, goleak.IgnoreAnyFunction("os/signal.loop"), goleak.IgnoreAnyFunction("os/signal.NotifyContext.func1")) // the fuzzer's
}

// rig is a mover, and what a control server would know of it.
type rig struct {
	Remote
	t         testing.TB
	disk      disk.FS
	device    *Device
	server    *Server
	next      int64 // the free offset in container 1
	transfers uint64
}

func newRig(t testing.TB, id DeviceID, d disk.FS, c Config) *rig {
	r := &rig{t: t, disk: d, Remote: Remote{Client: NewClient(c.PeerTLS, 0), Address: "127.0.0.1:0", Device: id, Key: capability.NewKey()}}
	r.start(c)
	t.Cleanup(func() {
		r.Client.Close()
		r.stop()
	})
	return r
}

func (r *rig) start(c Config) {
	var err error
	r.device, err = OpenDevice(r.disk)
	require.NoError(r.t, err)
	require.NoError(r.t, r.device.Claim(Label{"test", r.Device}))
	l, err := wire.Listen("127.0.0.1:0")
	require.NoError(r.t, err)
	c.Key = r.Key
	r.server = Serve(r.device, l, c)
	r.Address, r.Epoch = l.Addr().String(), r.server.Epoch()
}

func (r *rig) stop() {
	r.server.Close()
	r.device.Close()
}

func (r *rig) allocate(length int64) Record {
	record := Record{r.Device, 1, r.next, length}
	r.next += Footprint(length)
	return record
}

func (r *rig) grant(write bool, pieces []Piece) Grant {
	r.transfers++
	return Grant{Device: r.Device, Epoch: r.Epoch, Transfer: r.transfers, Write: write, Expiry: time.Now().Add(time.Minute), Pieces: pieces}
}

func (r *rig) leg(write bool, pieces ...Piece) Leg {
	return Leg{r.Address, r.grant(write, pieces).Sign(r.Key), pieces}
}

func whole(r Record) Piece { return Piece{Record: r, Length: r.Length} }

func (r *rig) put(record Record, data []byte) error {
	return r.Client.WriteAll(r.t.Context(), []Leg{r.leg(true, whole(record))}, [][]byte{data})
}

func (r *rig) store(data []byte) Record {
	record := r.allocate(int64(len(data)))
	require.NoError(r.t, r.put(record, data))
	return record
}

func (r *rig) get(p Piece) ([]byte, error) {
	data := make([]byte, p.Length)
	return data, r.Client.ReadAll(r.t.Context(), []Leg{r.leg(false, p)}, [][]byte{data})
}

func (r *rig) holds(record Record, want []byte) {
	r.t.Helper()
	got, err := r.get(whole(record))
	require.NoError(r.t, err)
	require.True(r.t, string(got) == string(want), "the record's bytes differ")
}

func noise(n int64) []byte {
	data := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{byte(n), byte(n >> 8)}).Read(data)
	return data
}

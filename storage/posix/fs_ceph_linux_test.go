package posix

import (
	"cmp"
	"math"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/collio/collio/storage"
)

// As Ceph 16 shows it.
const cephStockText = "stripe_unit=4194304 stripe_count=1 object_size=4194304 pool=data"

func TestCephCreate(t *testing.T) {
	const tuned = "stripe_unit=65536 stripe_count=3 object_size=1048576 pool=fast pool_namespace=mine"
	for name, c := range map[string]struct {
		o               storage.Options
		inherited, from string
		want            string
	}{
		"both":           {o: storage.Options{StripeSize: mib, StripeCount: 8}, want: "stripe_unit=1048576 stripe_count=8 object_size=4194304"},
		"odd unit":       {o: storage.Options{StripeSize: 200_000}, want: "stripe_unit=196608 stripe_count=1 object_size=4128768"},
		"tiny unit":      {o: storage.Options{StripeSize: 1, Hosts: 4}, want: "stripe_unit=65536 stripe_count=1 object_size=4194304"},
		"huge":           {o: storage.Options{StripeSize: math.MaxInt64, StripeCount: math.MaxInt}, want: "stripe_unit=134217728 stripe_count=65536 object_size=134217728"},
		"all":            {o: storage.Options{StripeCount: -1, Hosts: 5}, want: "stripe_unit=4194304 stripe_count=5 object_size=4194304"},
		"keeps the rest": {o: storage.Options{StripeCount: 2}, inherited: tuned, want: "stripe_unit=65536 stripe_count=2 object_size=1048576"},
		"first device":   {o: storage.Options{FirstDevice: 2}},
		"hosts":          {o: storage.Options{Hosts: 4}, want: "stripe_unit=4194304 stripe_count=4 object_size=4194304"},
		"tuned":          {o: storage.Options{Hosts: 4}, inherited: tuned},
		"own":            {o: storage.Options{Hosts: 4}, from: "/fs/a/b"},
		"ancestor's":     {o: storage.Options{Hosts: 4}, from: "/fs/a"},
		"unreadable":     {o: storage.Options{StripeCount: 2}, inherited: "?"},
	} {
		t.Run(name, func(t *testing.T) {
			k := newFakeKernel(t)
			k.xattrs["/fs ceph.dir.layout"] = []byte(cephStockText)
			k.xattrs[c.from+" ceph.dir.layout"] = []byte(cephStockText)
			k.xattrs["/fs/a/b/f ceph.file.layout"] = []byte(cmp.Or(c.inherited, cephStockText))
			k.refusals = []error{unix.EACCES} // which leaves an ordinary file
			require.NoError(t, k.create(ceph{}, c.o))
			want := []string{opened("/fs/a/b/f", unix.O_RDWR|unix.O_CREAT|unix.O_EXCL, 0o666)}
			if c.want != "" {
				want = append(want, "setxattr /fs/a/b/f ceph.file.layout "+c.want)
			}
			require.Equal(t, want, k.changes)
		})
	}
}

func TestCephLeavesAnExistingFile(t *testing.T) {
	k := newFakeKernel(t)
	k.openFails = map[string]error{"/fs/a/b/f": unix.EEXIST}
	require.ErrorIs(t, k.create(ceph{}, storage.Options{StripeCount: 2}), unix.EEXIST)
	require.Empty(t, k.changes)
}

func TestCephLayout(t *testing.T) {
	k := newFakeKernel(t)
	require.Nil(t, k.layout(ceph{}))
	k.xattrs["/fs/a/b/f ceph.file.layout"] = []byte("stripe_unit=65536 stripe_count=3 object_size=4194304 pool=a stripe_count=9")
	require.Equal(t, []storage.Component{{StripeSize: 64 * kib, StripeCount: 3}}, k.layout(ceph{}))
}

func FuzzCephLayout(f *testing.F) {
	f.Add(cephStockText)
	f.Add("stripe_unit=0 stripe_count=-1 object_size=")
	f.Fuzz(func(t *testing.T, text string) {
		k := newFakeKernel(t)
		k.xattrs["/fs/a/b/f ceph.file.layout"] = []byte(text)
		requireUsableLayout(t, k.layout(ceph{}))
		require.NoError(t, k.create(ceph{}, storage.Options{StripeSize: mib}))
	})
}

package posix

import (
	"errors"
	"fmt"
	"math"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/collio/collio/storage"
)

// The numbers and the places of the bytes here are those that a C compiler gives
// for the definitions in client_module/include/uapi/beegfs_client.h.

const beegfsConfigText = `cfgFile = /etc/beegfs/beegfs-client.conf
tunePreferredMetaFile = 
tuneFileCacheType = buffered
tuneFileSubentryCacheValidityMS = 0
tuneENOENTCacheValidityMS = 0
tuneUseGlobalFileLocks = 1
`

func TestBeeGFSRules(t *testing.T) {
	needLiteralBytes(t)
	const path = "/proc/fs/beegfs/1F2-5E3-node7/config"
	for _, c := range []struct {
		root, old, new          string
		holdsWrites, staleNames bool
	}{
		{"/fs", "", "", true, false},
		{"/fs", "buffered", "native", false, false},
		{"/fs", "buffered", "none", false, false},
		{"/fs", "ENOENTCacheValidityMS = 0", "ENOENTCacheValidityMS = 500", true, true},
		{"/fs", "SubentryCacheValidityMS = 0", "SubentryCacheValidityMS = 500", true, true},
		{"", "buffered", "none", true, true},
	} {
		k := newFakeKernel(t)
		k.replies[0x90046617] = append([]byte(path), make([]byte, 4100-len(path))...)
		k.files = map[string]string{path: strings.Replace(beegfsConfigText, c.old, c.new, 1)}
		r := beegfsRules(k, &mount{root: c.root})
		require.Equal(t, []bool{c.holdsWrites, c.staleNames, false}, []bool{r.holdsWrites, r.staleNames, r.locks}, "%+v", c)
	}
}

func TestBeeGFSCreate(t *testing.T) {
	needLiteralBytes(t)
	for name, c := range map[string]struct {
		o          storage.Options
		defaultACL bool
		want       string
	}{
		"both":        {o: storage.Options{StripeSize: mib, StripeCount: 8}, want: "a4010000 08000000 00001000 00000000"},
		"all":         {o: storage.Options{StripeCount: -1}, want: "a4010000 ffffffff 00000000 00000000"},
		"rounds down": {o: storage.Options{StripeSize: 5 * mib}, want: "a4010000 00000000 00004000 00000000"},
		"rounds up":   {o: storage.Options{StripeSize: 7 * mib}, want: "a4010000 00000000 00008000 00000000"},
		"tiny":        {o: storage.Options{StripeSize: 1}, want: "a4010000 00000000 00000100 00000000"},
		"huge":        {o: storage.Options{StripeSize: math.MaxInt64, StripeCount: math.MaxInt}, want: "a4010000 ffffff7f 00000080 00000000"},
		"default ACL": {o: storage.Options{StripeCount: 2}, defaultACL: true, want: "b6010000 02000000 00000000 00000000"},
	} {
		t.Run(name, func(t *testing.T) {
			k := newFakeKernel(t)
			if c.defaultACL {
				k.xattrs["/fs/a/b system.posix_acl_default"] = []byte{2, 0, 0, 0}
			}
			require.NoError(t, k.create(beegfs{}, c.o))
			require.Equal(t, []string{
				fmt.Sprintf("ioctl /fs/a/b 4018661b &f %x", fromHex(c.want)), opened("/fs/a/b/f", unix.O_RDWR|unix.O_CREAT, 0o666),
			}, k.changes)
		})
	}
}

func TestBeeGFSMakesNothingOrAll(t *testing.T) {
	k := newFakeKernel(t)
	for _, o := range []storage.Options{{Hosts: 8}, {FirstDevice: 2}, {StripeCount: 2, Perm: 0o444}} {
		require.ErrorIs(t, k.create(beegfs{}, o), errors.ErrUnsupported)
	}
	o := storage.Options{StripeCount: 2, Perm: 0o666}
	for _, name := range []string{"", ".", ".."} {
		_, err := beegfs{}.create(k, "/fs", name, unix.O_RDWR, &o)
		require.ErrorIs(t, err, errors.ErrUnsupported)
	}
	require.Empty(t, k.changes)

	k.refusals = []error{unix.EEXIST, unix.ENOTTY}
	require.ErrorIs(t, k.create(beegfs{}, o), unix.EEXIST)
	require.ErrorIs(t, k.create(beegfs{}, o), errors.ErrUnsupported)
	k.openFails = map[string]error{"/fs/a/b": unix.EACCES}
	require.ErrorIs(t, k.create(beegfs{}, o), errors.ErrUnsupported)
	require.Len(t, k.changes, 2)
}

func TestBeeGFSLayout(t *testing.T) {
	needLiteralBytes(t)
	k := newFakeKernel(t)
	k.refusals = []error{unix.ENOTTY}
	require.Nil(t, k.layout(beegfs{}))
	k.replies[0x800c6619] = fromHex("01000000 00000800 0400ffff")
	require.Equal(t, []storage.Component{{StripeSize: 512 * kib, StripeCount: 4}}, k.layout(beegfs{}))
}

func FuzzBeeGFSLayout(f *testing.F) {
	f.Add(fromHex("01000000 00000800 04000000"))
	f.Fuzz(func(t *testing.T, reply []byte) {
		k := newFakeKernel(t)
		k.replies[beegfsGetStripeInfo] = append(reply[:len(reply):len(reply)], make([]byte, beegfsInfoSize)...)[:beegfsInfoSize]
		requireUsableLayout(t, k.layout(beegfs{}))
	})
}

func FuzzBeeGFSConfig(f *testing.F) {
	f.Add(beegfsConfigText)
	f.Fuzz(func(t *testing.T, text string) {
		require.Equal(t, "none", parseBeeGFSConfig(text + "\ntuneFileCacheType = none\n")["tuneFileCacheType"])
	})
}

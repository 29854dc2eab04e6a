package posix

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/collio/collio/storage"
)

// The numbers and the places of the bytes here are those that a C compiler gives
// for the definitions in lustre/include/uapi/linux/lustre/lustre_user.h.

// Plain layouts up to lmm_stripe_size, and a pool.
const (
	hexV1    = "d00bd10b 01000000 00000000 00000000 00000000 00000000 "
	hexV3    = "d00bd30b 01000000 00000000 00000000 00000000 00000000 "
	hexOver  = "d00bd10b 01020000 00000000 00000000 00000000 00000000 "
	hexFlash = " 666c6173 68000000 00000000 00000000"
	hexDisk  = " 6469736b 00000000 00000000 00000000"

	hexStock = hexV1 + "00001000 0100ffff"

	hexFileV1 = `d00bd10b 01000000 11000000 00000000 01040000 02000000 00001000 02000000
		21000000 00000000 00000000 00000000 00000000 05000000
		22000000 00000000 00000000 00000000 00000000 06000000`
	hexFileV3 = `d00bd30b 01000000 11000000 00000000 01040000 02000000 00004000 01000000` + hexFlash + `
		21000000 00000000 00000000 00000000 00000000 00000000`
	// 1 MiB on the MDT, one OST up to 64 MiB, and then all of a pool, with no objects yet.
	hexProgressive = `d00bd60b 38010000 03000000 00000300 00000000 00000000 00000000 00000000
		01000000 10000000 00000000 00000000 00001000 00000000 b0000000 20000000 00000000 00000000 00000000 00000000
		02000000 10000000 00001000 00000000 00000004 00000000 d0000000 38000000 00000000 00000000 00000000 00000000
		03000000 00000000 00000004 00000000 ffffffff ffffffff 08010000 30000000 00000000 00000000 00000000 00000000
		d00bd10b 00010000 00000000 00000000 00000000 00000000 00001000 00000000
		d00bd10b 01000000 00000000 00000000 00000000 00000000 00001000 01000000
		21000000 00000000 00000000 00000000 00000000 07000000
		d00bd30b 01000000 00000000 00000000 00000000 00000000 00004000 ffffffff` + hexDisk
)

var delayedOpen = opened("/fs/a/b/f", unix.O_RDWR|unix.O_CREAT|unix.O_EXCL|0o20400, 0o666)

func setStripe(arg string) string { return fmt.Sprintf("ioctl /fs/a/b/f 4008669a %x", fromHex(arg)) }

func TestLustreCreate(t *testing.T) {
	needLiteralBytes(t)
	const pooled, wide = hexV3 + "00002000 0300ffff" + hexFlash, hexV1 + "00001000 ffffffff"
	hosts := storage.Options{Hosts: 6}
	for name, c := range map[string]struct {
		o        storage.Options
		top, dir string
		want     string // nothing for an ordinary file
	}{
		"every hint":        {storage.Options{StripeSize: 4 * mib, StripeCount: 8, FirstDevice: 3}, hexStock, hexStock, hexV1 + "00004000 08000200"},
		"all of a pool":     {storage.Options{StripeCount: -1}, hexStock, pooled, hexV3 + "00002000 ffffffff" + hexFlash},
		"odd size":          {storage.Options{StripeSize: 100_000, Hosts: 6}, hexStock, pooled, hexV3 + "00000200 0300ffff" + hexFlash},
		"tiny size":         {storage.Options{StripeSize: 1}, hexStock, hexStock, hexV1 + "00000100 0100ffff"},
		"huge":              {storage.Options{StripeSize: math.MaxInt64, StripeCount: math.MaxInt, FirstDevice: math.MaxInt}, "", "", hexV1 + "0000ffff d007ffff"},
		"OST 0":             {storage.Options{FirstDevice: 1}, "", "", hexV1 + "00000000 00000000"},
		"overstriped":       {storage.Options{StripeSize: mib}, hexStock, hexOver + "00002000 4000ffff", hexOver + "00001000 4000ffff"},
		"hint, progressive": {storage.Options{StripeCount: 2}, hexProgressive, hexProgressive, hexV3 + "00004000 0200ffff" + hexDisk},
		"hint, old client":  {storage.Options{StripeCount: 2}, pooled, "", hexV3 + "00002000 0200ffff" + hexFlash},

		"hosts":              {hosts, hexStock, hexStock, hexV1 + "00001000 0600ffff"},
		"hosts, site's pool": {hosts, pooled, pooled, hexV3 + "00002000 0600ffff" + hexFlash},
		"hosts, old client":  {hosts, hexStock, "", hexV1 + "00001000 0600ffff"},
		"own layout":         {hosts, hexStock, hexV1 + "00000000 0100ffff", ""},
		"progressive":        {hosts, hexProgressive, hexProgressive, ""},
		"progressive, old":   {hosts, hexProgressive, "", ""},
		"wider already":      {hosts, wide, wide, ""},
		"top out of sight":   {hosts, "", hexStock, ""},
		"read-only":          {storage.Options{StripeCount: 2, Perm: 0o444}, hexStock, hexStock, ""},
	} {
		t.Run(name, func(t *testing.T) {
			k := newFakeKernel(t)
			for dir, layout := range map[string]string{"/fs": c.top, "/fs/a/b": c.dir} {
				if layout != "" {
					k.xattrs[dir+" lustre.lov"] = fromHex(layout)
				}
			}
			if err := k.create(lustre{root: "/fs"}, c.o); c.want == "" {
				require.ErrorIs(t, err, errors.ErrUnsupported)
				require.Empty(t, k.changes)
			} else {
				require.NoError(t, err)
				require.Equal(t, []string{delayedOpen, setStripe(c.want)}, k.changes)
			}
		})
	}
}

func TestLustreRefusalsLeaveAUsableFile(t *testing.T) {
	needLiteralBytes(t)
	o := storage.Options{StripeCount: 2, FirstDevice: 100}
	asked, anywhere, plain := setStripe(hexV1+"00000000 02006300"), setStripe(hexV1+"00000000 0200ffff"), opened("/fs/a/b/f", unix.O_RDWR, 0)
	for _, c := range []struct {
		refusals []error
		want     []string
	}{
		{[]error{unix.EINVAL}, []string{delayedOpen, asked, anywhere}},
		{[]error{unix.EINVAL, unix.EINVAL}, []string{delayedOpen, asked, anywhere, plain}},
		{[]error{unix.EPERM}, []string{delayedOpen, asked, plain}},
		{[]error{unix.EEXIST}, []string{delayedOpen, asked}},
	} {
		k := newFakeKernel(t)
		k.refusals = c.refusals
		require.NoError(t, k.create(lustre{}, o))
		require.Equal(t, c.want, k.changes)
	}
	k := newFakeKernel(t)
	k.openFails = map[string]error{"/fs/a/b/f": unix.EEXIST}
	require.ErrorIs(t, k.create(lustre{}, o), unix.EEXIST)
	require.Empty(t, k.changes)
}

type testPart struct {
	mirror, flags uint32
	start         uint64
	layout        string
}

// composite lays parts out as in hexProgressive.
func composite(parts ...testPart) []byte {
	le := binary.LittleEndian
	b := make([]byte, 32+48*len(parts))
	le.PutUint32(b, 0x0bd60bd0)
	le.PutUint16(b[14:], uint16(len(parts)))
	for i, p := range parts {
		entry, layout := b[32+48*i:], fromHex(p.layout)
		le.PutUint32(entry, p.mirror<<16|uint32(i+1))
		le.PutUint32(entry[4:], p.flags)
		le.PutUint64(entry[8:], p.start)
		le.PutUint32(entry[24:], uint32(len(b)))
		le.PutUint32(entry[28:], uint32(len(layout)))
		b = append(b, layout...)
	}
	return b
}

type lustreLayoutCase struct {
	value []byte
	want  []storage.Component
}

func lustreLayoutCases() map[string]lustreLayoutCase {
	const (
		one, two, three = hexV1 + "00001000 0100ffff", hexV1 + "00001000 0200ffff", hexV1 + "00001000 0300ffff"
		room            = hexV1 + "00000100 0000ffff"
		foreign         = "d00bd70b 20000000 00000000 00000000" + hexFlash + hexDisk
	)
	from := func(offset int64, count int) storage.Component {
		return storage.Component{Offset: offset, StripeSize: mib, StripeCount: count}
	}
	type layout = []storage.Component
	released := fromHex(hexFileV1)
	released[7] = 0x80
	return map[string]lustreLayoutCase{
		"V1": {fromHex(hexFileV1), layout{{StripeSize: mib, StripeCount: 2, FirstDevice: 6}}},
		"V3": {fromHex(hexFileV3), layout{{StripeSize: 4 * mib, StripeCount: 1, FirstDevice: 1}}},
		"progressive": {fromHex(hexProgressive), layout{
			from(0, 1), {Offset: mib, StripeSize: mib, StripeCount: 1, FirstDevice: 8}, {Offset: 64 * mib, StripeSize: 4 * mib, StripeCount: 12},
		}},
		"released":     {released, layout{from(0, 2)}},
		"overstriped":  {fromHex(hexOver + "00001000 40000000"), layout{from(0, 64)}},
		"defaults":     {composite(testPart{0, 0, 0, two}, testPart{0, 0, mib, hexV1 + "00000000 0000ffff"}), layout{from(0, 2), from(mib, 2)}},
		"mirrors":      {composite(testPart{1, 0, 0, one}, testPart{1, 0, mib, two}, testPart{2, 0, 0, three}), layout{from(0, 1), from(mib, 2)}},
		"stale mirror": {composite(testPart{1, 0x4, 0, one}, testPart{1, 0x1, mib, two}, testPart{2, 0, 0, three}), layout{from(0, 3)}},
		"preferred":    {composite(testPart{1, 0, 0, one}, testPart{2, 0x4, 0, two}, testPart{3, 0, 0, three}), layout{from(0, 2)}},
		"self-extending": {
			composite(testPart{0, 0, 0, one}, testPart{0, 0x40, mib, room}, testPart{0, 0, 8 * mib, two}, testPart{0, 0x40, 8 * mib, room}),
			layout{from(0, 1), from(8*mib, 2)},
		},
		"empty part":   {composite(testPart{0, 0, 0, one}, testPart{0, 0, 0, two}), layout{from(0, 2)}},
		"none":         {nil, nil},
		"foreign":      {fromHex(foreign), nil},
		"foreign part": {composite(testPart{0, 0, 0, foreign}), nil},
		"late start":   {composite(testPart{0, 0, mib, one}), nil},
		"descending":   {composite(testPart{0, 0, 0, one}, testPart{0, 0, 2 * mib, one}, testPart{0, 0, mib, one}), nil},
		"cut short":    {fromHex(hexProgressive)[:300], nil},
	}
}

func TestLustreLayout(t *testing.T) {
	needLiteralBytes(t)
	for name, c := range lustreLayoutCases() {
		t.Run(name, func(t *testing.T) {
			k := newFakeKernel(t)
			k.xattrs["/fs/a/b/f lustre.lov"], k.replies[0x800866a8] = c.value, fromHex("0c000000")
			require.Equal(t, c.want, k.layout(lustre{root: "/fs"}))
			requireUsableLayout(t, k.layout(lustre{}))
		})
	}
}

func FuzzLustreLayout(f *testing.F) {
	for _, c := range lustreLayoutCases() {
		f.Add(c.value)
	}
	f.Fuzz(func(t *testing.T, value []byte) {
		requireUsableLayout(t, lustreComponents(value, func() int { return 0 }))
		request := lustreTemplate(value).encode()
		s, ok := decodeLustreStripes(request)
		require.True(t, ok && slices.Equal(request, s.encode()))
	})
}

//go:build unix

package chunk

import (
	"os"
	"runtime/debug"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

// Every other page is unreadable, and the runs lie against their edges, so a
// kernel that strays by one byte in either direction faults.
func TestHolesAreNotTouched(t *testing.T) {
	const islands = 20
	page := int64(os.Getpagesize())
	mem, err := unix.Mmap(-1, 0, int((2*islands+1)*page), unix.PROT_NONE, unix.MAP_ANON|unix.MAP_PRIVATE)
	require.NoError(t, err)
	defer func() { require.NoError(t, unix.Munmap(mem)) }()
	for i := range int64(islands) {
		require.NoError(t, unix.Mprotect(mem[(2*i+1)*page:][:page], unix.PROT_READ|unix.PROT_WRITE))
	}
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	require.Panics(t, func() { Copy(make([]byte, 2), Contiguous(0, 2), mem, Contiguous(2*page-1, 2)) }, "the guard works")

	forSeeds(t, 10, func(g *generator) {
		for length := int64(1); length < 1500; length += 1 + length/70*13 {
			var lens, displs []int64
			for i := range int64(islands) {
				head, tail := 1+g.Int64N(length), 1+g.Int64N(length)
				lens, displs = append(lens, head, tail), append(displs, (2*i+1)*page, (2*i+2)*page-tail)
			}
			ends := must(Concat([]*Map{Block(length), Block(length + 1)}, []int64{0, page - length - 1}))
			for _, s := range []Span{
				strided(length, 2*page, islands*length).Shift(page),
				strided(length, 2*page, islands*length).Shift(2*page - length),
				{Map: ends, Base: page, Extent: 2 * page, To: islands * ends.Size()},
				whole(must(indexedBytes(lens, displs))),
			} {
				want, got := g.bytes(s.Len()), make([]byte, s.Len())
				Copy(mem, s, want, Contiguous(0, s.Len()))
				Copy(got, Contiguous(0, s.Len()), mem, s)
				require.Equal(t, want, got)

				// The packed side ends at a guard too.
				s = s.Slice(0, min(s.Len(), page))
				plain, edge := make([]byte, len(mem)), Contiguous(2*page-s.Len(), s.Len())
				Copy(mem, edge, plain, s)
				Copy(plain, s, mem, edge)
			}
		}
	})
}

//go:build !purego && !race

package chunk

import "golang.org/x/sys/cpu"

// A memmove branches on its length, which in a run list is unpredictable. The
// kernels here use byte masks in place of those branches; a byte that is masked
// off is neither read nor written and cannot fault. The race detector cannot
// see into assembly, so its builds use the portable kernels.

var hasAVX512 = cpu.X86.HasAVX512F && cpu.X86.HasAVX512BW && cpu.X86.HasBMI2

// Each kernel checks every run against both slices, stops at the first that is
// outside, and reports whether it copied them all.

//go:noescape
func gatherNarrow(packed, mem []byte, at int64, list runList) bool

//go:noescape
func gatherWide(packed, mem []byte, at int64, list runList) bool

//go:noescape
func scatterNarrow(packed, mem []byte, at int64, list runList) bool

//go:noescape
func scatterWide(packed, mem []byte, at int64, list runList) bool

// narrow reports whether most runs are likely to fit in one vector.
func (l runList) narrow() bool { return l.size() <= 48*int64(l.runs()) }

func gatherList(packed, mem []byte, at int64, list runList) {
	switch {
	case !hasAVX512:
		gatherListPortable(packed, mem, at, list)
	case list.narrow():
		mustFit(gatherNarrow(packed, mem, at, list))
	default:
		mustFit(gatherWide(packed, mem, at, list))
	}
}

func scatterList(mem, packed []byte, at int64, list runList) {
	switch {
	case !hasAVX512:
		scatterListPortable(mem, packed, at, list)
	case list.narrow():
		mustFit(scatterNarrow(packed, mem, at, list))
	default:
		mustFit(scatterWide(packed, mem, at, list))
	}
}

func mustFit(ok bool) {
	if !ok {
		panic("chunk: a run of a list lies outside its slice")
	}
}

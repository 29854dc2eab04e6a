package slice

const (
	// leafSize is a piece of a tile whose two sides stay in the first-level cache.
	leafSize = 8 << 10
	// shortRow is a loop too short to pay for its start.
	shortRow = 16
)

// inPlace reports whether the input's buffer is already in the output's order.
func (b box) inPlace() bool {
	for _, x := range b.axes {
		if x.stride[input] != x.stride[output] {
			return false
		}
	}
	return true
}

// rearrange carries out b in memory. It halves b until the pieces are small,
// each time across the axis whose cut leaves the longest runs on both sides.
func (b box) rearrange(dst, src []byte) {
	var widest *axis
	var width int64
	for i := 1; i < len(b.axes); i++ {
		x := &b.axes[i]
		if w := x.n * min(abs(x.stride[input]), x.stride[output]); x.n > 1 && w > width {
			widest, width = x, w
		}
	}
	if widest == nil || b.size() <= leafSize {
		b.copyLeaf(dst, src)
		return
	}
	n, half := widest.n, widest.n/2
	widest.n = half
	b.rearrange(dst, src)
	widest.n = n - half
	b.origin[input] += half * widest.stride[input]
	b.origin[output] += half * widest.stride[output]
	b.rearrange(dst, src)
	widest.n = n
}

func (b box) copyLeaf(dst, src []byte) {
	row, inner := axis{n: 1}, 0
	for i := 1; i < len(b.axes) && row.n < shortRow; i++ {
		if b.axes[i].n > row.n {
			row, inner = b.axes[i], i
		}
	}
	var loop func(level int, to, from int64)
	loop = func(level int, to, from int64) {
		for level > 0 && (level == inner || b.axes[level].n == 1) {
			level--
		}
		if level == 0 {
			copyRow(dst, src, to, from, b.axes[0].n, row)
			return
		}
		x := b.axes[level]
		for i := range x.n {
			loop(level-1, to+i*x.stride[output], from+i*x.stride[input])
		}
	}
	loop(len(b.axes)-1, b.origin[output], b.origin[input])
}

// copyRow copies row.n pieces of the given size. The common sizes get loops in
// which a piece is one load and one store.
func copyRow(dst, src []byte, to, from, size int64, row axis) {
	ahead, along := row.stride[output], row.stride[input]
	switch size {
	case 1:
		for n := row.n; n > 0; n, to, from = n-1, to+ahead, from+along {
			dst[to] = src[from]
		}
	case 2:
		for n := row.n; n > 0; n, to, from = n-1, to+ahead, from+along {
			*(*[2]byte)(dst[to : to+2]) = [2]byte(src[from : from+2])
		}
	case 4:
		for n := row.n; n > 0; n, to, from = n-1, to+ahead, from+along {
			*(*[4]byte)(dst[to : to+4]) = [4]byte(src[from : from+4])
		}
	case 8:
		for n := row.n; n > 0; n, to, from = n-1, to+ahead, from+along {
			*(*[8]byte)(dst[to : to+8]) = [8]byte(src[from : from+8])
		}
	case 16:
		for n := row.n; n > 0; n, to, from = n-1, to+ahead, from+along {
			*(*[16]byte)(dst[to : to+16]) = [16]byte(src[from : from+16])
		}
	default:
		for n := row.n; n > 0; n, to, from = n-1, to+ahead, from+along {
			copy(dst[to:to+size], src[from:from+size])
		}
	}
}

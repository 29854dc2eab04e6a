package chunk

import (
	"fmt"
	"math/rand/v2"
	"testing"
)

const benchStage = 1 << 20

// strided returns n bytes in runs of the given length, stride apart.
func strided(length, stride, n int64) Span {
	return Span{Map: Block(length), Extent: stride, To: n}
}

// dealt cuts total bytes into runs of 1 to longest elements, deals them to the
// ranks at random, and returns those of one rank.
func dealt(total, elem int64, longest, ranks int) (lens []int32, displs []int64) {
	r := rand.New(rand.NewPCG(1, 2))
	for at := int64(0); at < total; {
		n := 1 + r.IntN(longest)
		if r.IntN(ranks) == 0 {
			lens, displs = append(lens, int32(n)), append(displs, at)
		}
		at += int64(n) * elem
	}
	return lens, displs
}

func irregular(total, elem int64, longest, ranks int) Span {
	lens, displs := dealt(total, elem, longest, ranks)
	return whole(must(Indexed(Block(elem), elem, lens, 0, displs, 1)))
}

// record returns n bytes of an array of a padded struct with three runs.
func record(n int64) Span {
	return Span{Map: must(Concat([]*Map{Block(4), Block(9), Block(8)}, []int64{0, 8, 24})), Extent: 40, To: n}
}

// box returns planes of rows, as in a subarray of a three-dimensional array.
func box(row, rowStride, rows, planeStride, planes int64) Span {
	return whole(must(Repeat(must(Repeat(Block(row), rows, rowStride)), planes, planeStride)))
}

type layout struct {
	name string
	span Span
}

// layouts returns typical spans that each reach over about total bytes.
func layouts(total int64) []layout {
	var all []layout
	for _, n := range []int64{1, 2, 4, 8, 12, 16, 24, 32, 48, 100, 256, 1024, 8192} {
		all = append(all, layout{fmt.Sprint("stride", n), strided(n, 2*n, total/2)})
	}
	return append(all,
		layout{"stride8of24", strided(8, 24, total/24*8)},
		layout{"box", box(512, 2048, 128, 512<<10, total/(512<<10))},
		layout{"record", record(total / 40 * 21)},
		layout{"list1to16", irregular(total, 1, 16, 4)},
		layout{"list8to64", irregular(total, 8, 8, 4)},
		layout{"list8to256of2", irregular(total, 8, 32, 2)},
		layout{"list8to256of8", irregular(total, 8, 32, 8)},
		layout{"list8to4096", irregular(total, 8, 512, 4)},
	)
}

// stageOf returns the part of s in stage k, at offsets that count from the stage.
func stageOf(s Span, k int64) Span {
	return s.Slice(s.Before(k*benchStage), s.Before((k+1)*benchStage)).Shift(-k * benchStage)
}

// eachStage times f over the stages of each layout. There are enough of them
// that the branch predictor cannot learn an irregular one.
func eachStage(b *testing.B, total int64, f func(s Span)) {
	for _, l := range layouts(total) {
		b.Run(l.name, func(b *testing.B) {
			b.SetBytes(l.span.Len())
			for b.Loop() {
				for k := range total / benchStage {
					f(stageOf(l.span, k))
				}
			}
		})
	}
}

func touched(n int64) []byte {
	b := make([]byte, n)
	for i := 0; i < len(b); i += 512 {
		b[i] = 1
	}
	return b
}

// BenchmarkFillStage and BenchmarkDrainStage stream a large buffer through a
// stage that stays in the cache, as a collective write and read do.
func BenchmarkFillStage(b *testing.B) {
	stage, buffer := touched(benchStage), touched(70<<20)
	eachStage(b, 128<<20, func(s Span) { Copy(stage, s, buffer, Contiguous(s.From, s.Len())) })
}

func BenchmarkDrainStage(b *testing.B) {
	stage, buffer := touched(benchStage), touched(70<<20)
	eachStage(b, 128<<20, func(s Span) { Copy(buffer, Contiguous(s.From, s.Len()), stage, s) })
}

// BenchmarkHalo streams the rows of an array with a halo through a stage.
func BenchmarkHalo(b *testing.B) {
	const row, planes = 1024, 256
	stage, buffer := touched(benchStage), touched(planes*260*(row+32)+16)
	file, mem := strided(row, 2*row, planes*256*row), box(row, row+32, 256, 260*(row+32), planes).Shift(16)
	for name, move := range map[string]func(f, m Span){
		"fill":  func(f, m Span) { Copy(stage, f, buffer, m) },
		"drain": func(f, m Span) { Copy(buffer, m, stage, f) },
	} {
		b.Run(name, func(b *testing.B) {
			b.SetBytes(file.Len())
			for b.Loop() {
				for k := range 2 * file.Len() / benchStage {
					f := stageOf(file, k)
					move(f, mem.Slice(f.From, f.To))
				}
			}
		})
	}
}

func BenchmarkMark(b *testing.B) {
	var c Cover
	eachStage(b, 32<<20, func(s Span) {
		c.Reset(benchStage, s.Grain())
		c.Mark(s)
	})
}

func BenchmarkFragment(b *testing.B) {
	var f Fragment
	eachStage(b, 32<<20, func(s Span) {
		f = AppendFragment(f[:0], s)
		if _, err := f.Check(benchStage); err != nil || s.FragmentBound() < int64(len(f)) {
			b.Fatal("bad fragment", err)
		}
	})
}

func BenchmarkCopy(b *testing.B) {
	const n = 256 << 10
	oneGap := whole(must(Concat([]*Map{Block(n / 3), Block(n - n/3)}, []int64{0, n/3 + 16})))
	list := irregular(4*n, 8, 32, 2).Slice(0, n)
	dst, src := touched(5*n), touched(5*n)
	for _, c := range []struct {
		name string
		d, s Span
	}{
		{"contiguous", Contiguous(0, n), Contiguous(0, n)},
		{"small", strided(8, 16, 64), Contiguous(0, 64)},
		{"halo", strided(1024, 2048, n), box(1024, 1056, 128, 132*1056, 2).Shift(16)},
		{"unequalRows", strided(1024, 2048, n), strided(680, 712, n)},
		{"equalFine", strided(8, 16, n), strided(8, 24, n)},
		{"unequalFine", strided(8, 16, n), strided(24, 32, n)},
		{"gapToFine", strided(8, 16, n), oneGap},
		{"rowsToFine", strided(8, 16, n), strided(1024, 1056, n)},
		{"listToFine", strided(8, 16, n), list},
		{"listToList", list, list},
		{"recordToRecord", record(n), record(n)},
	} {
		b.Run(c.name, func(b *testing.B) {
			b.SetBytes(c.d.Len())
			for b.Loop() {
				Copy(dst, c.d, src, c.s)
			}
		})
	}
}

func BenchmarkIndexed(b *testing.B) {
	lens, displs := dealt(256<<20, 8, 32, 2)
	b.ReportAllocs()
	for b.Loop() {
		must(Indexed(Block(8), 8, lens, 0, displs, 1))
	}
	b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*len(lens)), "ns/block")
}

func BenchmarkCutStage(b *testing.B) {
	eachStage(b, 32<<20, func(s Span) { s.Grain() })
}

func BenchmarkCodec(b *testing.B) {
	m := irregular(32<<20, 8, 32, 8).Map
	var encoded []byte
	for b.Loop() {
		encoded, _ = m.AppendBinary(encoded[:0])
		must(Decode(encoded))
	}
	b.ReportMetric(float64(len(encoded))/float64(m.Runs()), "B/run")
}

package calibrate

import (
	"math"
	"math/bits"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/collio/collio/internal/advisor/cost"
)

// The sizes at which the fitted curves may bend.
var (
	transferKnots = []float64{0, 8 * kib, 64 * kib, 512 * kib, 4 * mib}
	publishKnots  = []float64{0, 2 * mib, 8 * mib}
)

// sample is the time of a request, or of a close.
type sample struct{ extents, bytes, seconds float64 }

// fitLevel fits seconds = Call + extents*(Seek + Transfer(bytes/extents)).
func fitLevel(width int, samples []sample) cost.Level {
	knots := usable(transferKnots, samples)
	x := solve(samples, func(s sample) []float64 {
		row := ramps(knots, s.bytes/s.extents)
		floats.Scale(s.extents, row)
		return append([]float64{1, s.extents}, row...)
	})
	return cost.Level{Width: width, Call: x[0], Seek: x[1], Transfer: curve(knots, 0, x[2:])}
}

// fitCurve fits seconds to a curve of bytes that never falls.
func fitCurve(knots []float64, samples []sample) cost.Curve {
	x := solve(samples, func(s sample) []float64 { return append([]float64{1}, ramps(knots, s.bytes)...) })
	return curve(knots, x[0], x[1:])
}

// usable leaves out the knots past which there are too few bytes to give a slope.
func usable(knots []float64, samples []sample) []float64 {
	var largest float64
	for _, s := range samples {
		largest = max(largest, s.bytes/s.extents)
	}
	return slices.DeleteFunc(slices.Clone(knots), func(k float64) bool { return k > largest/2 })
}

// ramps returns how many of size's bytes lie between each knot and the next.
func ramps(knots []float64, size float64) []float64 {
	row := make([]float64, len(knots))
	for i, knot := range slices.Backward(knots) {
		row[i], size = max(size-knot, 0), min(size, knot)
	}
	return row
}

func curve(knots []float64, start float64, slopes []float64) cost.Curve {
	c := cost.Curve{{Seconds: start}}
	for i, slope := range slopes {
		next := max(4*knots[i], 8*kib)
		if i+1 < len(knots) {
			next = knots[i+1]
		}
		c = append(c, cost.Point{Bytes: next, Seconds: c[i].Seconds + slope*(next-knots[i])})
	}
	return c
}

// solve returns the coefficients, none negative, with the least sum of squared
// relative errors. The optimum is the plain least-squares solution on some
// subset of the columns, and there are few enough to try every subset.
func solve(samples []sample, features func(sample) []float64) []float64 {
	columns := len(features(samples[0]))
	a, ones := mat.NewDense(len(samples), columns, nil), mat.NewVecDense(len(samples), nil)
	for i, s := range samples {
		row := features(s)
		floats.Scale(1/max(s.seconds, 1e-9), row)
		a.SetRow(i, row)
		ones.SetVec(i, 1)
	}
	best, least := make([]float64, columns), math.Inf(1)
	for subset := uint(1); subset < 1<<columns; subset++ {
		if bits.OnesCount(subset) > len(samples) {
			continue
		}
		x, ok := solveOn(a, ones, subset)
		if !ok {
			continue
		}
		var residual mat.VecDense
		residual.MulVec(a, mat.NewVecDense(columns, x))
		residual.SubVec(&residual, ones)
		if norm := residual.Norm(2); norm < least-1e-9 {
			best, least = x, norm
		}
	}
	return best
}

// solveOn solves with the columns in subset, scaled alike for the sake of the
// condition number, and reports whether the solution is admissible.
func solveOn(a *mat.Dense, b *mat.VecDense, subset uint) ([]float64, bool) {
	rows, columns := a.Dims()
	part, scales := mat.NewDense(rows, bits.OnesCount(subset), nil), make([]float64, columns)
	var chosen []int
	for j := range columns {
		if subset>>j&1 != 0 {
			column := mat.Col(nil, j, a)
			scales[j] = 1 / max(floats.Norm(column, 2), 1e-300)
			floats.Scale(scales[j], column)
			part.SetCol(len(chosen), column)
			chosen = append(chosen, j)
		}
	}
	var solution mat.VecDense
	if solution.SolveVec(part, b) != nil {
		return nil, false
	}
	x := make([]float64, columns)
	for i, j := range chosen {
		x[j] = solution.AtVec(i) * scales[j]
	}
	return x, floats.Min(x) >= 0 && !floats.HasNaN(x)
}

// median takes the lower of two middle values, since noise only adds time. It
// returns 0 if there are no values.
func median(values []float64) float64 {
	if len(values) == 0 {
		return 0
	}
	return slices.Sorted(slices.Values(values))[(len(values)-1)/2]
}

// warm leaves out the first third of some timings. Client and server are slower
// until their memory has been touched and their connections made.
func warm(times []float64) []float64 { return times[len(times)/3:] }

// settled returns the time that repeated timings, in their order, have come to.
func settled(times []float64) float64 { return median(warm(times)) }

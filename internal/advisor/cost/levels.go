package cost

// Level is the cost of a request while Width of them are under way.
type Level struct {
	Width    int     `json:"width"`
	Call     float64 `json:"call_s"` // for each request
	Seek     float64 `json:"seek_s"` // for each extent
	Transfer Curve   `json:"transfer"`
}

// Request returns the time of a request for bytes in equal extents.
func (l *Level) Request(extents, bytes float64) float64 {
	if extents == 0 {
		return l.Call
	}
	return l.Call + extents*(l.Seek+l.Transfer.At(bytes/extents))
}

// Levels is one direction's costs, by ascending width.
type Levels []Level

// Blend returns the time at some width of work that takes at(i) at level i.
// Past the last level the backend is taken to be saturated.
func (ls Levels) Blend(width int, at func(i int) float64) float64 {
	for i := range ls {
		switch {
		case width > ls[i].Width:
		case i == 0:
			return at(0)
		default:
			part := float64(width-ls[i-1].Width) / float64(ls[i].Width-ls[i-1].Width)
			return (1-part)*at(i-1) + part*at(i)
		}
	}
	last := len(ls) - 1
	return at(last) * float64(width) / float64(ls[last].Width)
}

// Request returns the time of each of width requests that run side by side.
func (ls Levels) Request(width int, extents, bytes float64) float64 {
	return ls.Blend(width, func(i int) float64 { return ls[i].Request(extents, bytes) })
}

// Point is a knot of a [Curve].
type Point struct {
	Bytes   float64 `json:"bytes"`
	Seconds float64 `json:"s"`
}

// Curve is a time by size: straight between its points, which ascend from 0
// bytes, and with the last slope past them. The empty Curve is 0.
type Curve []Point

// At returns the time for a size.
func (c Curve) At(bytes float64) float64 {
	switch len(c) {
	case 0:
		return 0
	case 1:
		return c[0].Seconds
	}
	i := 1
	for i < len(c)-1 && bytes > c[i].Bytes {
		i++
	}
	a, b := c[i-1], c[i]
	return a.Seconds + (bytes-a.Bytes)*(b.Seconds-a.Seconds)/(b.Bytes-a.Bytes)
}

package s3

// The limits of S3.
const (
	maxParts  = 10_000
	maxPart   = 5 << 30
	maxObject = 5 << 40
)

// smallestUnit is the size of most parts. S3 takes none under 5 MiB but the last.
var smallestUnit int64 = 8 << 20

// layout cuts an object into parts, and is the size of the first ones. A part's
// number follows from its offset, so that processes need not agree on numbers.
// Later parts are larger, so that any object fits though its size is not known.
type layout int64

var tiers = [...]struct{ parts, units int64 }{{7000, 1}, {1000, 8}, {1000, 64}, {1000, 640}}

// layoutFor returns the layout whose equal parts reach size.
func layoutFor(size int64) layout {
	units := (min(size, maxObject)-1)/(tiers[0].parts*smallestUnit) + 1
	return layout(max(units, 1) * smallestUnit)
}

// index returns the part, from 0, that holds the byte at offset.
func (l layout) index(offset int64) (i int64) {
	for _, tier := range tiers {
		size := min(int64(l)*tier.units, maxPart)
		if offset < tier.parts*size {
			return i + offset/size
		}
		i, offset = i+tier.parts, offset-tier.parts*size
	}
	return i
}

// start returns the offset of part i, which is also the end of part i-1.
func (l layout) start(i int64) (offset int64) {
	for _, tier := range tiers {
		n := min(i, tier.parts)
		i, offset = i-n, offset+n*min(int64(l)*tier.units, maxPart)
	}
	return offset
}

func (l layout) size(i int64) int64 { return l.start(i+1) - l.start(i) }

// limit returns the size of the largest object.
func (l layout) limit() int64 { return min(l.start(maxParts), maxObject) }

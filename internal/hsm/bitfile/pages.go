package bitfile

import (
	"fmt"
	"math"
	"sort"

	"github.com/collio/collio/internal/hsm/meta"
)

// A durable extent map is a run of pages, keyed by bitfile and limit. A page's
// extents lie between the limit of the page before and its own. The last page's
// limit is usually the highest there is, so that appending fills it.
const (
	pageBucket  = "extents"
	pageExtents = 128
	noLimit     = math.MaxInt64
)

// A page is a count and then, for each extent, in varints: the gap since the one
// before, its length, its stamp less the one before, a bit for each place that it
// has, and for each of those its segment less the stamp, and its skip.
func encodePage(extents []Extent) []byte {
	b := meta.Append(make([]byte, 0, 12*len(extents)), len(extents))
	var before Extent
	for _, e := range extents {
		b = meta.Append(b, e.Offset-before.End(), e.Length)
		b = meta.AppendDelta(b, before.Stamp, e.Stamp)
		present := len(b)
		b = append(b, 0)
		for i, p := range e.places() {
			if p.Segment != 0 {
				b[present] |= 1 << i
				b = meta.Append(meta.AppendDelta(b, e.Stamp, p.Segment), p.Skip)
			}
		}
		before = e
	}
	return b
}

func decodePage(into []Extent, value []byte) ([]Extent, error) {
	d := meta.Decode(value)
	var before Extent
	for range d.Count() {
		e := Extent{Offset: before.End() + d.UpTo(MaxSize-before.End())}
		e.Length = d.UpTo(MaxSize - e.Offset)
		e.Stamp = d.Delta(before.Stamp)
		present := d.UpTo(3)
		d.Require(e.Length > 0 && present != 0)
		for i, p := range e.places() {
			if present&(1<<i) != 0 {
				*p = Place{d.Delta(e.Stamp), d.UpTo(MaxSize)}
				d.Require(p.Segment != 0)
			}
		}
		into, before = append(into, e), e
	}
	return into, d.Finish()
}

// pageReader reads one bitfile's durable extents, and remembers the last page.
type pageReader struct {
	tx          *meta.Tx
	id          uint64
	page        []Extent
	stored      bool  // false past the last page
	from, limit int64 // page has all the extents in this range
	err         error
}

// seek loads the first page whose limit is past offset.
func (r *pageReader) seek(offset int64) bool {
	if r.from <= offset && offset < r.limit {
		return r.err == nil
	}
	r.page, r.stored, r.from, r.limit = r.page[:0], false, offset, noLimit
	from := meta.Key(r.id, uint64(offset)+1)
	for key, value := range r.tx.Scan(pageBucket, from[:8], from) {
		var err error
		r.stored, r.limit = true, int64(meta.Uint64(key[8:]))
		if r.page, err = decodePage(r.page, value); err != nil || r.limit <= offset {
			r.err = fmt.Errorf("extents of bitfile %d: %w", r.id, meta.ErrDamaged)
		}
		break
	}
	return r.err == nil
}

// within yields the extents' parts in [lo, hi), and reports whether it got to the end.
func (r *pageReader) within(lo, hi int64, yield func(Extent) bool) bool {
	for ; lo < hi; lo = r.limit {
		if !r.seek(lo) {
			return false
		}
		first := sort.Search(len(r.page), func(i int) bool { return r.page[i].End() > lo })
		for _, e := range r.page[first:] {
			if e.Offset >= hi {
				break
			}
			if !yield(e.clip(lo, hi)) {
				return false
			}
		}
	}
	return true
}

// pageEditor changes a durable extent map, from low offsets to high. It touches
// only the pages that change.
type pageEditor struct {
	reader  pageReader
	removed func(Extent) // told of all that is displaced
	taken   extentList   // of the pages that have been taken out of the store
	limit   int64        // of the last of those
}

// clear makes [lo, hi) a hole, into which extents may then be put with ed.taken.insert.
func (ed *pageEditor) clear(lo, hi int64) error {
	if lo >= ed.limit {
		if err := ed.finish(); err != nil {
			return err
		}
		ed.limit = lo
	}
	ed.taken.remove(lo, hi, ed.removed)
	for r := &ed.reader; ed.limit < hi; {
		if !r.seek(ed.limit) {
			return r.err
		}
		if ed.limit = r.limit; !r.stored {
			break
		}
		if err := r.tx.Delete(pageBucket, meta.Key(r.id, uint64(r.limit))); err != nil {
			return err
		}
		for _, e := range r.page {
			ed.taken.insert(e)
		}
		ed.taken.remove(lo, hi, ed.removed) // page by page, to bound memory
	}
	return nil
}

// finish stores what was taken, in pages of even size. The editor may then start
// again from any offset.
func (ed *pageEditor) finish() error {
	r, left := &ed.reader, ed.taken.count
	pages := (left + pageExtents - 1) / pageExtents
	page := r.page[:0]
	for e := range ed.taken.within(0, noLimit) {
		if page = append(page, e); len(page)*pages < left {
			continue
		}
		limit := e.End()
		if pages == 1 {
			limit = ed.limit
		}
		if err := r.tx.Put(pageBucket, meta.Key(r.id, uint64(limit)), encodePage(page)); err != nil {
			return err
		}
		page, pages, left = page[:0], pages-1, left-len(page)
	}
	ed.taken, ed.limit, r.from, r.limit = extentList{}, 0, 0, 0
	return nil
}

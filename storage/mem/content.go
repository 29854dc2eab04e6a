package mem

import "sync"

const pageSize = 16 << 10

type page [pageSize]byte

// content is a sparse file. Missing pages, and bytes past size, are zero.
// Its methods are called with mu held.
type content struct {
	mu    sync.RWMutex
	size  int64
	pages map[int64]*page
}

// read returns how many bytes of p lie before the end of the file.
func (c *content) read(p []byte, offset int64) int {
	total := int(min(int64(len(p)), max(c.size-offset, 0)))
	for p = p[:total]; len(p) > 0; {
		within := offset % pageSize
		n := min(len(p), pageSize-int(within))
		if pg := c.pages[offset/pageSize]; pg != nil {
			copy(p, pg[within:])
		} else {
			clear(p[:n])
		}
		p, offset = p[n:], offset+int64(n)
	}
	return total
}

// write stores p, which is not empty.
func (c *content) write(p []byte, offset int64) int {
	for rest := p; len(rest) > 0; {
		pg := c.pages[offset/pageSize]
		if pg == nil {
			pg = new(page)
			c.pages[offset/pageSize] = pg
		}
		n := copy(pg[offset%pageSize:], rest)
		rest, offset = rest[n:], offset+int64(n)
	}
	c.size = max(c.size, offset)
	return len(p)
}

func (c *content) truncate(size int64) {
	if size < c.size {
		for index, pg := range c.pages {
			if start := index * pageSize; start >= size {
				delete(c.pages, index)
			} else if size-start < pageSize {
				clear(pg[size-start:])
			}
		}
	}
	c.size = size
}

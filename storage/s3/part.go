package s3

import "sync"

// part is what a handle has written to one part of the next version.
type part struct {
	// mu is held through a write and the upload that it may cause.
	mu sync.Mutex
	// etag, if set, says that the whole part is on the server. With contested,
	// several handles have sent it, and only the server knows which came last.
	etag      string
	contested bool
	// pages, by offset/pageSize, are newer than what is on the server.
	pages  map[int64]*page
	filled int64
}

// store keeps the bytes of s.
func (p *part) store(spool *spool, s span) error {
	for len(s.data) > 0 {
		index, from := s.at/pageSize, int(s.at%pageSize)
		pg := p.pages[index]
		if pg == nil {
			pg = new(page)
			p.pages[index] = pg
		}
		var piece span
		piece, s = s.cut((index + 1) * pageSize)
		err := spool.use(pg, true, func(f frame) {
			added := f.mark(from, from+copy(f[from:], piece.data), true)
			pg.filled += added
			p.filled += int64(added)
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// overlay copies the kept bytes that lie in s, and returns how many there are.
func (p *part) overlay(spool *spool, s span) (n int, err error) {
	for len(s.data) > 0 && err == nil {
		index, from := s.at/pageSize, int(s.at%pageSize)
		var piece span
		piece, s = s.cut((index + 1) * pageSize)
		if pg := p.pages[index]; pg != nil {
			err = spool.use(pg, false, func(f frame) {
				for start, end := range f.runs(from, from+len(piece.data)) {
					n += copy(piece.data[start-from:], f[start:end])
				}
			})
		}
	}
	return n, err
}

// trim forgets the kept bytes at size and beyond.
func (p *part) trim(spool *spool, size int64) error {
	for index := range p.pages {
		if index*pageSize >= size {
			p.drop(spool, index)
		}
	}
	pg := p.pages[size/pageSize]
	if pg == nil {
		return nil
	}
	return spool.use(pg, true, func(f frame) {
		removed := f.mark(int(size%pageSize), pageSize, false)
		pg.filled -= removed
		p.filled -= int64(removed)
	})
}

func (p *part) drop(spool *spool, index int64) {
	p.filled -= int64(p.pages[index].filled)
	spool.release(p.pages[index])
	delete(p.pages, index)
}

func (p *part) dropAll(spool *spool) {
	for index := range p.pages {
		p.drop(spool, index)
	}
}

// patched reports whether an uploaded part has been changed since.
func (p *part) patched() bool { return p.etag != "" && p.filled > 0 }

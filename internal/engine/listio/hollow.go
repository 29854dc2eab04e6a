package listio

import (
	"sync"
	"sync/atomic"
)

// hollows holds the first byte of each hollow buffer. The count spares real
// transfers the look-up.
var (
	hollows     sync.Map
	hollowCount atomic.Int32
)

// Hollow makes shares of buffer, which is not empty, copy nothing until restore
// is called. They still make every request, so the predictor can count the
// requests of a transfer of any size without the time or memory for its data.
func Hollow(buffer []byte) (restore func()) {
	hollows.Store(&buffer[0], nil)
	hollowCount.Add(1)
	return func() {
		hollowCount.Add(-1)
		hollows.Delete(&buffer[0])
	}
}

// Solid reports whether s has data to copy.
func (s *Share) Solid() bool {
	if hollowCount.Load() == 0 || len(s.Buffer) == 0 {
		return true
	}
	_, hollow := hollows.Load(&s.Buffer[0])
	return !hollow
}

package s3_test

import (
	"math/rand/v2"
	"testing"

	"golang.org/x/sync/errgroup"
)

func readAhead(r *rig) {
	data := noise(7, 400<<10)
	r.put("a", data)
	f := r.open("a", creating)
	r.Counts()
	for offset := 0; offset < len(data)+1000; offset += 1000 {
		r.same(data[min(offset, len(data)):min(offset+1000, len(data))], r.read(f, offset, 1000))
	}
	r.Equal(map[string]int{"GetObject": 3}, r.Counts(), "the first read, 64 KiB, and the rest")

	r.write(f, 5000, []byte("mine"))
	r.Equal("mine", string(r.read(f, 5000, 4)))
	r.NoError(f.Sync(r.ctx))
	r.Equal("mine", string(r.read(f, 5000, 4)))
	r.read(f, 5004, 10)
	r.put("a", noise(8, 9000))
	r.NoError(f.Sync(r.ctx))
	r.same(noise(8, 9000)[5004:5014], r.read(f, 5004, 10))
}

func TestSmallReadsSideBySide(t *testing.T) {
	r, data := fake(t), noise(9, 8<<20+1)
	r.put("a", data)
	f := r.open("a", reading)
	var group errgroup.Group
	got := make([]byte, len(data))
	for stream := range 4 {
		group.Go(func() (err error) {
			random, end := rand.New(rand.NewPCG(1, uint64(stream))), (stream+1)*len(data)/4
			for offset := stream * len(data) / 4; offset < end && err == nil; {
				n := min(random.IntN(20_000), end-offset)
				_, err = f.ReadList(r.ctx, at(offset, got[offset:offset+n]))
				offset += n
			}
			return err
		})
	}
	r.NoError(group.Wait())
	r.same(data, got)
	r.Less(r.Counts()["GetObject"], 100, "for about 840 reads")

	r.same(data, r.read(f, 0, len(data)+1))
	r.Equal(2, r.Counts()["GetObject"], "a large read is cut into ranges")
}

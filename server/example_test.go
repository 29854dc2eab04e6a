package server_test

import (
	"fmt"
	"time"

	"github.com/collio/collio/server"
)

// Three of four ranks come at once, and the last is a second late.
func Example() {
	list := server.List{Ranks: 4, Write: true, Policy: server.Eager(10 * time.Millisecond)}
	start := time.Now()
	for ms := range 1001 {
		now := start.Add(time.Duration(ms) * time.Millisecond)
		for rank, arrives := range []int{0, 1000, 0, 0} {
			if arrives == ms {
				list.CheckIn(server.Entry{Rank: rank, Bytes: 1 << 20, Runs: 1}, now)
			}
		}
		if batch := list.Dispatch(now); batch != nil {
			fmt.Println("after", ms, "ms:", len(batch), "of 4")
			list.Finish()
		}
	}
	// Output:
	// after 20 ms: 3 of 4
	// after 1000 ms: 1 of 4
}

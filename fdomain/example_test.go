package fdomain_test

import (
	"fmt"

	"github.com/collio/collio/fdomain"
)

func Example() {
	whole := fdomain.Range{Lo: 50, Hi: 800}
	for _, p := range []fdomain.Partition{fdomain.Cut(whole, 2, 100, 200), fdomain.Deal(whole, 2, 200, 200)} {
		for round := range p.Rounds() {
			fmt.Println("round", round, p.Window(0, round), p.Window(1, round))
		}
	}
	// Output:
	// round 0 {50 200} {400 600}
	// round 1 {200 400} {600 800}
	// round 0 {50 200} {200 400}
	// round 1 {400 600} {600 800}
}

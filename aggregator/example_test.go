package aggregator_test

import (
	"fmt"
	"log"

	"github.com/collio/collio/aggregator"
	"github.com/collio/collio/fdomain"
	"github.com/collio/collio/storage"
)

// Four ranks on two hosts hold every fourth KiB of 8 MiB.
func Example() {
	const size = 8 << 20
	job := aggregator.Job{Ranks: 4, Hosts: []aggregator.Host{{Name: "a", Ranks: []int{0, 1}}, {Name: "b", Ranks: []int{2, 3}}}}
	p, err := aggregator.New(job, storage.Traits{BlockSize: 1 << 20, StageSize: 2 << 20}, nil, aggregator.Options{PerPset: 1})
	if err != nil {
		log.Fatal(err)
	}
	call := aggregator.Call{Write: true}
	for rank := range int64(4) {
		share := p.Summarise(fdomain.Range{Lo: rank << 10, Hi: size - (3-rank)<<10}, size/4, size/4>>10)
		call.Add(&share)
	}
	s := p.Plan(&call)
	fmt.Println(s.Route, "in", s.Domains.Rounds(), "rounds")
	for i := range s.Domains.Count() {
		fmt.Println("rank", s.Aggregator(i), "writes", s.Domains.Domain(i))
	}
	// Output:
	// exchange in 2 rounds
	// rank 0 writes {0 4194304}
	// rank 2 writes {4194304 8388608}
}

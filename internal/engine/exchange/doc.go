// Package exchange carries out collective reads and writes.
//
//  1. Summarise. One reduction says what the ranks want, or that one has failed.
//  2. Plan. Package aggregator gives every rank the same schedule. If it has no
//     stages, the ranks move their own shares (own.go), and that is all.
//  3. Count. Processes learn which stages get how much from how many hosts (count.go).
//  4. Move. Each rank contributes its share, while each aggregator takes its stages
//     through a small ring (loop.go). A carrier brings the bytes: the heap among
//     goroutine ranks (heap.go), and among processes shared memory within a host
//     and messages between hosts (member.go, serve.go).
//  5. Agree. A last reduction gives all ranks the same error.
//
// Steps 3 to 5 cover a lap of many rounds, which is all of most calls. Within a
// lap no rank waits for any but those that it has data from or for. A rank that
// fails stays to the end of the lap. Where writes overlap, the highest rank wins.
package exchange

// Package aggregator plans collective reads and writes. Collio's engine runs on
// it, and it does no I/O, so it also answers questions about jobs that are too
// large to try.
//
// In a collective call, a few ranks may do all the I/O for the others. These
// aggregators turn many small requests into few large ones, at the price of
// moving the data twice. Ranks that share a way to storage form a pset, and
// [New] spreads the aggregators evenly over the psets, so that no way is idle.
//
// Each rank describes its share of a call in a [Summary] of fixed size. One
// reduction adds those up, and from the sum alone [Planner.Plan] gives every
// rank the same [Schedule]: whether aggregators pay, and which has which stages.
// Costs are counted in bytes: a request costs as many as could be moved meanwhile.
package aggregator

// Package fdomain cuts the byte range of a collective call into file domains,
// one for each aggregator, and each domain into stages.
//
// Inner edges lie on multiples of a block size, so that no block has two
// writers. [Cut] gives each domain one run of the file. [Deal] gives them its
// blocks in turn, so that each keeps to the same devices of a striped file.
//
// A stage is as much of a domain as its aggregator holds at once. The stages of
// a domain are numbered from 0, and those with one number form a round.
//
// Ranges are half-open. It is all arithmetic: every query takes constant time,
// whatever the number of domains, and allocates nothing.
package fdomain

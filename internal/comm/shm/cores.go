package shm

import (
	"math/big"
	"math/bits"
)

// Crowded reports whether the ranks that may run on one of my cores outnumber
// the cores that they have between them. Counting only my own would call every
// rank that the launcher has bound to one core crowded. all includes mine; each
// is a bitmap of cores as a big-endian number.
func Crowded(mine []byte, all [][]byte) bool {
	var own, other, common, union big.Int
	own.SetBytes(mine)
	rivals, cores := 0, 0
	for _, theirs := range all {
		if common.And(&own, other.SetBytes(theirs)).Sign() != 0 {
			rivals++
			union.Or(&union, &other)
		}
	}
	for _, word := range union.Bits() {
		cores += bits.OnesCount(uint(word))
	}
	return rivals > cores
}

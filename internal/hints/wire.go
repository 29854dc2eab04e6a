package hints

import (
	"encoding/binary"
	"errors"
	"maps"
	"slices"
)

var errCorrupt = errors.New("encoded hints are cut short")

// AppendBinary appends s as keys and values in turn, each after its length.
// Sets with the same hints, however they were spelled, give the same bytes; the
// empty Set gives none. It never fails.
func (s Set) AppendBinary(b []byte) ([]byte, error) {
	if len(s.pairs) == 0 {
		return b, nil
	}
	for _, key := range slices.Sorted(maps.Keys(s.pairs)) {
		for _, text := range [2]string{key, s.pairs[key]} {
			b = append(binary.AppendUvarint(b, uint64(len(text))), text...)
		}
	}
	return b, nil
}

// Decode reads exactly what [Set.AppendBinary] appended, and checks it again.
func Decode(b []byte) (Set, error) {
	if len(b) == 0 {
		return Set{}, nil
	}
	pairs := map[string]string{}
	for len(b) > 0 {
		var pair [2]string
		for i := range pair {
			length, n := binary.Uvarint(b)
			if n <= 0 || length > uint64(len(b)-n) {
				return Set{}, errCorrupt
			}
			pair[i], b = string(b[n:][:length]), b[n:][length:]
		}
		pairs[pair[0]] = pair[1]
	}
	return parse(pairs)
}

package datatype

import (
	"iter"
	"math/bits"
)

// signature is a fingerprint of a sequence of basic types: the polynomial with
// their classes as coefficients, at a fixed point, modulo a prime. It composes
// like the types do, so sequences of any length compare in constant time. Equal
// sequences always match; unequal ones match by a chance of about 2^-61.
type signature struct {
	count int64  // elements
	hash  uint64 // the polynomial's value
	power uint64 // radix^count
}

const (
	prime = 1<<61 - 1
	radix = 0x1b3f_9a27_c45d_e861
)

var noElements = signature{power: 1}

// oneElement ignores names: int and int32_t match, as in the MPI libraries.
func oneElement(kind Kind, size int64) signature {
	return signature{count: 1, hash: (uint64(size)<<8 | uint64(kind)) % prime, power: radix}
}

func mulMod(a, b uint64) uint64 {
	hi, lo := bits.Mul64(a, b)
	return ((hi<<3 | lo>>61) + lo&prime) % prime
}

func (s signature) then(t signature) signature {
	return signature{s.count + t.count, (mulMod(s.hash, t.power) + t.hash) % prime, mulMod(s.power, t.power)}
}

func (s signature) times(n int64) signature {
	result := noElements
	for ; n > 0; n >>= 1 {
		if n&1 != 0 {
			result = result.then(s)
		}
		s = s.then(s)
	}
	return result
}

// MadeOf reports, in constant time, whether d's sequence of basic types is a
// whole number of etype's. Basic types match if their kind and size do. An
// etype of raw bytes asks only for a whole number of its size.
func (d *Def) MadeOf(etype *Def) bool {
	a, b := d.signature, etype.signature
	switch {
	case a.count == 0:
		return true
	case b.count == 0:
		return false
	case etype.element != nil && etype.element.kind == Raw:
		return d.Size()%etype.Size() == 0
	}
	// Two sequences commute exactly when both are repetitions of a third.
	return a.count%b.count == 0 && a.then(b) == b.then(a)
}

// Element returns the basic type of all of d's elements, or nil if they differ
// or there are none.
func (d *Def) Element() *Def { return d.element }

// Elements returns how many whole basic elements lie in the first bytes data
// bytes of d tiled without end.
func (d *Def) Elements(bytes int64) int64 {
	elements, _ := d.prefix(bytes, (*Def).Size)
	return elements
}

// ElementBytes returns the size of the first n basic elements of d tiled
// without end. The caller knows that it fits in 64 bits.
func (d *Def) ElementBytes(n int64) int64 {
	_, bytes := d.prefix(n, func(d *Def) int64 { return d.signature.count })
	return bytes
}

// prefix measures the longest run of whole elements that costs at most budget.
func (d *Def) prefix(budget int64, cost func(*Def) int64) (elements, bytes int64) {
	take := func(t *Def, n int64) {
		budget -= n * cost(t)
		elements += n * t.signature.count
		bytes += n * t.Size()
	}
	for budget > 0 && d.Size() > 0 {
		take(d, budget/cost(d))
		switch {
		case d.IsBasic() || budget == 0:
			return elements, bytes
		case d.element != nil:
			d = d.element
		case d.child != nil:
			d = d.child
		default:
			for _, f := range d.fields {
				if budget < f.count*cost(f.def) {
					d = f.def
					break
				}
				take(f.def, f.count)
			}
		}
	}
	return elements, bytes
}

// Groups yields the elements of count items in order, as a basic type and how
// many of it come in a row. The size of the items must fit in 64 bits.
func (d *Def) Groups(count int64) iter.Seq2[*Def, int64] {
	return func(yield func(*Def, int64) bool) { d.groups(count, yield) }
}

func (d *Def) groups(count int64, yield func(*Def, int64) bool) bool {
	switch {
	case count == 0 || d.signature.count == 0:
		return true
	case d.element != nil:
		return yield(d.element, count*d.signature.count)
	case d.child != nil:
		return d.child.groups(count*(d.signature.count/d.child.signature.count), yield)
	}
	for range count {
		for _, f := range d.fields {
			if !f.def.groups(f.count, yield) {
				return false
			}
		}
	}
	return true
}

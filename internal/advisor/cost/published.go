package cost

import "math"

// PublishedName is the name by which commands know [Published].
const PublishedName = "srb-hpss"

// Published returns the costs that Shen, Liao and Choudhary measured from
// Northwestern University to HPSS in San Diego, through the Storage Resource
// Broker, in "Remote I/O Optimization and Evaluation for Tertiary Storage
// Systems through Storage Resource Broker".
//
// They measured only reads, so writes are given the same costs. The broker has
// no list call, so every extent costs a seek and a read, and their formulas let
// ranks run side by side without slowing each other.
func Published() *Model {
	const (
		kib, mib = 1 << 10, 1 << 20
		perMiB   = 2.51
		closing  = 0.52
	)
	levels := Levels{{Width: math.MaxInt32, Seek: 0.42, Transfer: Curve{
		{0, 0.56}, {8 * kib, 0.56}, {10 * kib, 0.63}, {256 * kib, 4.5}, {16 * mib, 16 * perMiB}, {64 * mib, 64 * perMiB},
	}}}
	return &Model{
		Connect: 0.71, Open: 5.36, Create: 5.36, Close: closing, Publish: Curve{{0, closing}}, Index: 0.5,
		Read: levels, Write: levels,
		Processor: Processor{Exchange: 0.15},
		Traits:    Traits{BlockSize: 8 * kib, StageSize: mib, ReadGap: 64 * kib, WriteGap: 64 * kib, Readable: true},
	}
}

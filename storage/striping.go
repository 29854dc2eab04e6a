package storage

// Component is the layout of one part of a striped file. It reaches to the
// start of the next component, or has no end.
type Component struct {
	// Offset is where the part starts.
	Offset int64
	// The part's stripe units, of StripeSize bytes, go to StripeCount devices in turn.
	StripeSize  int64
	StripeCount int
	// FirstDevice is as in [Options], or 0 if it is not known.
	FirstDevice int
}

// Striped is a [File] that knows its layout.
type Striped interface {
	// Striping does what the function [Striping] promises.
	Striping() []Component
}

// Striping returns the layout that f had when it was opened: one component, or
// for a progressive layout several, in ascending order from offset 0. It
// returns nil if f is not striped. The caller must not change the result.
func Striping(f File) []Component {
	if s, ok := f.(Striped); ok {
		return s.Striping()
	}
	t := f.Traits()
	if t.Stripes == 0 {
		return nil
	}
	return []Component{{StripeSize: t.BlockSize, StripeCount: t.Stripes}}
}

package storage

// Canonicalizer is a [Driver] whose files have several spellings.
type Canonicalizer interface {
	// Canonical returns the same string for every spelling of path, whether or
	// not the file exists yet.
	Canonical(path string) string
}

// Canonical returns one spelling for all the names of one file, for use as a
// key: a plain path becomes absolute, with symbolic links resolved as far as
// they exist. Hard links stay distinct.
func Canonical(name string) string {
	at, err := locate("resolve", name)
	if err != nil {
		return name
	}
	if c, ok := at.driver.(Canonicalizer); ok {
		at.path = c.Canonical(at.path)
	}
	if at.scheme == plainScheme {
		return at.path
	}
	return at.scheme + separator + at.path
}

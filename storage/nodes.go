package storage

// Forwarder is a [Driver] that reaches its files through I/O nodes.
type Forwarder interface {
	// Nodes returns how many I/O nodes serve path, without contacting any. It
	// returns 0 for a path that Open would refuse as malformed.
	Nodes(path string) int
}

// Nodes returns how many I/O nodes serve the named file, from the name alone,
// or 0 if its driver has none. Every node serves the whole file; [Options.Node]
// chooses the one that a handle talks to.
func Nodes(name string) int {
	if at, err := locate("resolve", name); err == nil {
		if f, ok := at.driver.(Forwarder); ok {
			return f.Nodes(at.path)
		}
	}
	return 0
}

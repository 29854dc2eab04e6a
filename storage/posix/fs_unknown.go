package posix

// unknownRules are for a file system that the driver does not know, and assume
// the worst: that hosts cache data, sizes and names without telling each other,
// that locks stop at the host, and that hosts number the inodes as they like.
func unknownRules() rules {
	return rules{name: "unknown", costs: remoteCosts, cache: distrusted, staleNames: true}
}

package posix

// localRules are for a file system that one kernel serves from its page cache.
// POSIX's consistency and the kernel's own locks hold for all who reach it,
// the kernel's NFS server included.
func localRules(reserves bool) rules {
	return rules{name: "local", costs: localCosts, cache: coherent, locks: true, sameInodes: true, reserves: reserves}
}

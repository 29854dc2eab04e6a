package posix

// nfsRules follow nfs(5), "Data and metadata coherence", and Linux's fs/nfs.
//
// A client that has a page in its cache sends all of it for a write to a part
// (nfs_can_extend_write), and checks its cache only at an open or a lock. Of the
// manual's two remedies, O_DIRECT costs one request where a lock costs three,
// and it works on a mount without locks.
//
// The size has to be fetched all the same: a truncation to the size that the
// client remembers is not sent (nfs_setattr), and the end of a reply that is
// shorter than its buffer may spill into that buffer.
func nfsRules(m *mount) rules {
	return rules{
		name: "NFS", costs: remoteCosts, cache: distrusted, staleNames: true, sameInodes: true,
		locks: m.kind != "" && !m.has("nolock", "local_lock=posix", "local_lock=all"),
	}
}

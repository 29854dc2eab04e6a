package posix

import "time"

const orangefsMagic = 0x20030528

// orangefsRules follow Linux's fs/orangefs.
//
// A client trusts its pages for half a second (orangefs_revalidate_mapping) and
// its names for 50 ms (orangefs_d_revalidate), and no server calls them back.
// O_DIRECT goes past the pages at any alignment (orangefs_direct_IO). The size has
// to be fetched too: a direct read that ends before the size that the client
// remembers goes on in the page cache.
//
// A lock is refused, or with local_lock stops at the host (orangefs_lock). Nor do
// the servers lock data, so hosts that write to one stripe unit do not take turns.
// The inode number is made from the servers' handle (orangefs_khandle_to_ino).
func orangefsRules() rules {
	return rules{
		name: "OrangeFS", costs: parallelCosts, cache: distrusted, sameInodes: true,
		staleNames: true, namesLast: 60 * time.Millisecond,
	}
}

// Package lockd is the lock daemon of an I/O node. It holds byte-range locks on
// behalf of the node's clients, and excludes other nodes through the file system.
//
// # Within a node
//
// Each file has a list of held locks and a list of blocked requests. A request
// waits for the held locks and the earlier requests that it conflicts with, so
// readers cannot starve a writer. Only then does it ask the file system, without
// blocking and for its whole range at once; a refusal is retried after a delay.
// As no request holds part of a range while it waits, nodes cannot deadlock.
//
// The node's locks in the file system belong to the node, not to a client. So a
// released range goes to the next waiter that needs it in the same mode with no
// call at all, and only the rest is unlocked.
//
// # Between nodes
//
// Retrying alone would let a busy node keep a range for ever. A request that has
// been refused for a while therefore stakes a claim: it locks the image of its
// range, 2^62 bytes further on, where there is no data. Other nodes look for a
// claim before they take a range from the file system, and after every
// [MaxHandOvers] hand-overs, and give way to it. A claim grows from its low end as
// other claims leave, which lets a wide one past narrow ones and cannot deadlock.
package lockd

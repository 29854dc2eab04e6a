// Package fabric connects the ranks of a run: messages, collectives, calls to
// each rank's server, and memory shared inside a host.
//
// Each rank has an [Endpoint]. All matching happens in the receiver's mailbox,
// by group, sender and tag, so a [Group] is only a name and costs no
// communication to make. Goroutine ranks ([Run]) reach into each other's
// mailboxes. Processes ([Join]) are connected by a [Link], which carries small
// frames in order and moves large payloads from buffer to buffer; MPI is one
// link, and [RunSimulated] has another for tests.
//
// A link makes no progress by itself. Whichever goroutine waits polls it, and
// the server goroutine polls now and then when none does. Ranks on one host
// ring each other's doorbells in shared memory, so that both can sleep.
//
// # How waits end
//
// Every wait ends when its context does, when any rank fails, or when the rank
// that it waits for has left the group ([ErrFinished]), as most do when their
// body returns. A send that is given up leaves a refusal in its place, so that
// the matching receive fails too. A rank that gives up a collective sends
// refusals for the rest of it. In both cases nobody is left waiting, and later
// messages and collectives match as usual.
package fabric

// Package modelled is a storage layer for experiments. It keeps the bytes in
// another backend, makes each request last as long as a simple model of psets
// and I/O nodes says, and counts who wrote what.
//
// # Names
//
//	modelled://mem://data
//	modelled:///tmp/data
//	modelled://nodes=4,link=10MiB,penalty=0@mem://data
//
// The parameters, which are the fields of [Model], end at the first "@". Any
// other name follows.
//
// # The model
//
// Each client has a link, and reaches the file through one I/O node. A request
// of b bytes in e extents, which takes s blocks over from other writers, costs
//
//	fixed = Request + (e-1)*Extent + s*Penalty
//
// It occupies its link for fixed + b/Link and its node for fixed + b/Node.
// Each link and each node serves one request at a time, in order of arrival,
// and a request ends when both have served it. An open takes Open and a
// close takes Close, without a queue. Other calls cost nothing.
// Files whose names give the same model share their links and nodes.
//
// # Accuracy
//
// Waiting is sleeping, so the model needs no core for each client. The real
// transfer runs during the modelled time, and a client that wakes late has
// that much taken off its next request, up to 20 ms. What the caller
// does between requests is not modelled, and takes real time. [Counts.Floor]
// is the time below which no machine could have done the same requests.
//
// The queues live in one process, so the ranks must be goroutines.
package modelled

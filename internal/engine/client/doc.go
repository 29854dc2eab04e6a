// Package client is one rank's hold on an open file: a [Session].
//
// A blocking call runs on the caller's goroutine. A nonblocking one runs on a
// goroutine of the session, in the order in which it was started. Independent
// calls go to package listio, collective ones to package exchange, and what the
// ranks have in common is asked of package service.
package client

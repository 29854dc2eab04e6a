// Package acceptance tests the gateways of a real collio hsm serve with curl, lftp and
// libnfs's tools. Its tests need the tag clients.
package acceptance

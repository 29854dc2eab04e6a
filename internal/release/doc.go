// Package release holds the tests of the product as a whole: what it promises,
// how its packages depend on each other, its manual, and its archive.
package release

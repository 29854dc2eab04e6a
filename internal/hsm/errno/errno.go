// Package errno makes errors that are in their own words, and still match an errno.
package errno

import "fmt"

// Errorf returns an error with the given text alone, which matches cause. An error
// among the arguments lends only its text.
func Errorf(cause error, format string, args ...any) error {
	return &worded{fmt.Sprintf(format, args...), cause}
}

type worded struct {
	text  string
	cause error
}

func (e *worded) Error() string { return e.text }
func (e *worded) Unwrap() error { return e.cause }

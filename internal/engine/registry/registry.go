// Package registry keeps the functions that a program names in its hints.
package registry

import (
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/collio/collio/internal/base/fault"
)

// Registry maps names, in which case does not matter, to values. It is safe for
// concurrent use.
type Registry[T any] struct {
	what   string
	mu     sync.RWMutex
	byName map[string]T
}

// New returns a registry of things called what. The reserved names have the zero value.
func New[T any](what string, reserved ...string) *Registry[T] {
	r := &Registry[T]{what: what, byName: map[string]T{}}
	for _, name := range reserved {
		r.byName[name] = *new(T)
	}
	return r
}

// Add registers a value, if it is usable.
func (r *Registry[T]) Add(name string, value T, usable bool) error {
	name = strings.ToLower(name)
	r.mu.Lock()
	defer r.mu.Unlock()
	if _, taken := r.byName[name]; taken || slices.Contains([]string{"automatic", "auto", "default"}, name) {
		return fault.New(fault.Argument, "there is a %s named %q already", r.what, name)
	}
	if !usable || len(strings.Fields(name)) != 1 || name != strings.TrimSpace(name) {
		return fault.New(fault.Argument, "a %s needs a function, and a name without spaces", r.what)
	}
	r.byName[name] = value
	return nil
}

// Get returns the value that a hint names.
func (r *Registry[T]) Get(hint, name string) (T, error) {
	r.mu.RLock()
	defer r.mu.RUnlock()
	value, known := r.byName[strings.ToLower(name)]
	if !known {
		return value, fault.New(fault.Hint, "hint %s: there is no %s %q (try %s)",
			hint, r.what, name, strings.Join(slices.Sorted(maps.Keys(r.byName)), ", "))
	}
	return value, nil
}

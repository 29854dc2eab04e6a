package shm

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestCrowded(t *testing.T) {
	for _, c := range []struct {
		name  string
		cores [][]byte // of each rank; the first is the one asked about
		want  bool
	}{
		{"unbound, a core each", [][]byte{{0b11}, {0b11}}, false},
		{"unbound, too many", [][]byte{{0b11}, {0b11}, {0b11}}, true},
		{"bound to a core each", [][]byte{{0b01}, {0b10}, {1, 0}}, false},
		{"two bound to one core, while others are free", [][]byte{{0b01}, {0b01}, {0b11110}}, true},
		{"bound alone, while others crowd", [][]byte{{0b01}, {0b10}, {0b10}}, false},
		{"bound to sockets", [][]byte{{0b0011}, {0b0011}, {0b1100}, {0b1100}}, false},
	} {
		assert.Equal(t, c.want, Crowded(c.cores[0], c.cores), c.name)
	}
}

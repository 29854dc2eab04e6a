//go:build mpi && clients && big

package main

import (
	"testing"
	"time"

	"github.com/collio/collio/internal/testkit/mpitest"
)

func TestMoreThanFourGigabytes(t *testing.T) {
	onBoth(t, func(t *testing.T, h *host) {
		h.launch(t, mpitest.Job{Ranks: 1, Timeout: 10 * time.Minute}, h.preload(t), h.compile(t, "big.c")).usedCollio(t)
	})
}

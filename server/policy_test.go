package server

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestWhatEagerWeighs(t *testing.T) {
	const patience = 10 * time.Millisecond
	pending := func(change func(p *Pending)) Pending {
		p := Pending{Waited: 2 * patience, Ranks: make([]int, 15), Outstanding: 16, Size: 16, Bytes: 15 << 20, Runs: 30}
		change(&p)
		return p
	}
	for name, c := range map[string]struct {
		change func(p *Pending)
		worth  float64 // waiting, in units of patience
	}{
		"one of 16 is late": {func(*Pending) {}, 1.25},
		"half are late":     {func(p *Pending) { p.Ranks = p.Ranks[:8] }, 3},
		"fine grain":        {func(p *Pending) { p.Runs = p.Bytes / 8 }, 5},
		"small but whole":   {func(p *Pending) { p.Bytes, p.Runs = 120, 15 }, 1.25},
		"no data":           {func(p *Pending) { p.Bytes, p.Runs = 0, 0 }, 1.25},
		"large":             {func(p *Pending) { p.Bytes = 64 << 20 }, 0.625},
		"tape":              {func(p *Pending) { p.Tape = true }, 125},
	} {
		require.InEpsilon(t, 2/c.worth, eagerPriority(pending(c.change), patience), 1e-9, name)
	}
	require.Zero(t, eagerPriority(pending(func(p *Pending) { p.Waited = 0 }), patience))
}

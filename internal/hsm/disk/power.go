package disk

import (
	"math/rand/v2"
	"sync"
	"syscall"

	"github.com/collio/collio/internal/hsm/errno"
)

// ErrPowerCut is the error of every call from a cut until the power is restored,
// and for ever of files that were open at the cut. It matches EIO.
var ErrPowerCut = errno.Errorf(syscall.EIO, "the power is cut")

// Power supplies simulated disks. Each change to one of them, and each sync, is a
// step. The zero value is on, and at a cut drops all that was not synced.
type Power struct {
	mu     sync.Mutex // guards the disks too
	disks  []*Sim
	steps  int
	cutAt  int
	off    bool
	cuts   int
	chance *rand.Rand
}

// KeepSome makes cuts keep a part of what was not synced, chosen by seed.
func (p *Power) KeepSome(seed uint64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.chance = rand.New(rand.NewPCG(seed, 0))
}

// CutAt cuts the power at the nth step from now, which fails. Zero cancels that.
func (p *Power) CutAt(n int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.cutAt = 0; n > 0 {
		p.cutAt = p.steps + n
	}
}

// Cut cuts the power now.
func (p *Power) Cut() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.cut()
}

// Restore turns the power on, and cancels a cut that has not come yet.
func (p *Power) Restore() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.off, p.cutAt = false, 0
}

// IsCut reports whether the power is off.
func (p *Power) IsCut() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.off
}

// Steps counts the steps so far.
func (p *Power) Steps() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.steps
}

// Step counts a step of some other store, which must not take it after an error.
func (p *Power) Step() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.step()
}

func (p *Power) step() error {
	if !p.off {
		if p.steps++; p.steps == p.cutAt {
			p.cut()
		}
	}
	return p.check()
}

func (p *Power) check() error {
	if p.off {
		return ErrPowerCut
	}
	return nil
}

func (p *Power) cut() {
	if p.off {
		return
	}
	p.off = true
	p.cuts++
	for _, d := range p.disks {
		d.crash()
	}
}

// keeps decides the fate of one change that was not synced.
func (p *Power) keeps() bool { return p.chance != nil && p.chance.IntN(2) == 0 }

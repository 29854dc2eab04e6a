package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/collio/collio/chunkmap"
	"github.com/collio/collio/mpiio"
	"github.com/collio/collio/storage"
	"github.com/collio/collio/transport"
)

// lockCall is a lock or an unlock of [lo, hi).
type lockCall struct {
	lo, hi            int64
	exclusive, unlock bool
}

// lockState has, for each byte, its number of readers, or -1 for a writer.
type lockState [8]int

var lockModel = porcupine.Model{
	Init: func() any { return lockState{} },
	Step: func(state, input, _ any) (bool, any) {
		s, call := state.(lockState), input.(lockCall)
		for i := call.lo; i < call.hi; i++ {
			if !call.unlock && (s[i] < 0 || call.exclusive && s[i] > 0) {
				return false, state
			}
			if call.exclusive == call.unlock {
				s[i]++
			} else {
				s[i]--
			}
		}
		return true, s
	},
}

func TestIONodeLocksAreLinearizable(t *testing.T) {
	const daemons, clients, rounds = 4, 16, 25
	s, ctx := startSite(t, daemons), hangContext(t)
	var clock atomic.Int64
	histories := make([][]porcupine.Operation, clients)
	var group errgroup.Group
	var locker storage.Locker
	for client := range clients {
		if client%2 == 0 { // two callers to a handle, and two handles to a node
			locker = openAt(t, s.name("a"), client/2%daemons).(storage.Locker)
		}
		locker, r := locker, rand.New(rand.NewPCG(uint64(client), 0))
		record := func(call lockCall, start int64) {
			histories[client] = append(histories[client], porcupine.Operation{ClientId: client, Input: call, Call: start, Return: clock.Add(1)})
		}
		group.Go(func() error {
			for range rounds {
				call := lockCall{lo: r.Int64N(8), exclusive: r.IntN(2) == 0}
				call.hi = min(call.lo+1+r.Int64N(3), 8)
				start := clock.Add(1)
				unlock, err := locker.Lock(ctx, storage.Extent{Offset: call.lo, Length: call.hi - call.lo}, call.exclusive)
				if err != nil {
					return err
				}
				record(call, start)
				time.Sleep(500 * time.Microsecond)
				call.unlock, start = true, clock.Add(1)
				if err := unlock(); err != nil {
					return err
				}
				record(call, start)
			}
			return nil
		})
	}
	require.NoError(t, group.Wait())

	// Each byte is a lock of its own, and checking them apart keeps the search small.
	history := slices.Concat(histories...)
	for b := range int64(len(lockState{})) {
		var ofByte []porcupine.Operation
		for _, op := range history {
			if call := op.Input.(lockCall); call.lo <= b && b < call.hi {
				call.lo, call.hi = b, b+1
				op.Input = call
				ofByte = append(ofByte, op)
			}
		}
		require.Equal(t, porcupine.Ok, porcupine.CheckOperationsTimeout(lockModel, ofByte, nodeHang), "byte %d", b)
	}

	overlapping := []porcupine.Operation{
		{Input: lockCall{hi: 1}, Call: 1, Return: 2}, {Input: lockCall{hi: 1, exclusive: true}, Call: 3, Return: 4},
	}
	require.False(t, porcupine.CheckOperations(lockModel, overlapping), "the model accepts a broken history")
}

func TestIONodeClientLosesItsLocks(t *testing.T) {
	ctx, everything := hangContext(t), storage.Extent{Length: 1 << 40}
	if name := os.Getenv(roleVariable); name != "" {
		f := openAt(t, name, 0)
		unlock, err := f.(storage.Locker).Lock(ctx, everything, true)
		require.NoError(t, err)
		fmt.Println("locked")
		_, _ = os.Stdin.Read(make([]byte, 1)) // until the parent closes it
		_, err = f.WriteList(ctx, storage.IOD{Memory: [][]byte{{1}}, File: []storage.Extent{{Length: 1}}})
		require.Error(t, err)
		require.Error(t, unlock())
		return
	}
	s := startSite(t, 2, "--lease", "1s")
	for _, signal := range []syscall.Signal{syscall.SIGKILL, syscall.SIGSTOP} {
		cmd := rerun(t, s.name("a"))
		input, err := cmd.StdinPipe()
		require.NoError(t, err)
		holder := startChild(t, cmd)
		require.Equal(t, "locked", holder.said)
		require.NoError(t, holder.Process.Signal(signal))
		for node := range s.daemons {
			unlock, err := openAt(t, s.name("a"), node).(storage.Locker).Lock(ctx, everything, true)
			require.NoError(t, err)
			require.NoError(t, unlock())
		}
		if signal == syscall.SIGSTOP {
			require.NoError(t, errors.Join(holder.Process.Signal(syscall.SIGCONT), input.Close()))
			require.NoError(t, holder.Wait(), "a client that wakes up without its lock reports success")
		}
	}
	require.Empty(t, s.content(t, "a"))
	require.Contains(t, s.daemons[0].terminate(t), "silent for 1s, and has lost its locks")
}

// Two jobs, each with a pset at each node, overwrite and read the same scattered
// runs. In atomic mode a read sees one writer's bytes alone.
func TestIONodeAtomicModeHoldsBetweenJobs(t *testing.T) {
	const jobs, ranks, rounds, runs, run = 2, 4, 8, 1000, 16
	s := startSite(t, 2)
	scattered, err := chunkmap.Vector(runs, run, 2*run, chunkmap.Byte)
	require.NoError(t, err)
	var opened sync.WaitGroup
	opened.Add(jobs * ranks)
	var group errgroup.Group
	for job := range jobs {
		group.Go(func() error {
			return transport.Run(hangContext(t), ranks, func(ctx context.Context, c transport.Comm) error {
				f, err := mpiio.Open(ctx, c, s.name("a"), mpiio.Create|mpiio.ReadWrite, mpiio.Hints{"romio_ds_write": "disable", "romio_ds_read": "disable"})
				if err == nil {
					err = errors.Join(f.SetView(ctx, mpiio.View{Filetype: scattered}), f.SetAtomic(ctx, true))
				}
				opened.Done()
				opened.Wait()
				if err != nil {
					return err
				}
				mine, seen := bytes.Repeat([]byte{byte(1 + job*ranks + c.Rank())}, runs*run), make([]byte, runs*run)
				for i := 0; i < rounds && err == nil; i++ {
					_, writeErr := f.WriteAt(ctx, 0, mpiio.Slice(mine))
					_, readErr := f.ReadAt(ctx, 0, mpiio.Slice(seen))
					if err = errors.Join(writeErr, readErr); err == nil && bytes.Count(seen, seen[:1]) != len(seen) {
						err = errors.New("a read saw a mixture of writes")
					}
				}
				return errors.Join(err, f.Close(ctx))
			})
		})
	}
	require.NoError(t, group.Wait())
	for _, daemon := range s.daemons {
		require.Equal(t, []int{jobs * ranks / 2 * rounds * 2}, logged(t, daemon.terminate(t), "locks"))
	}
}

package calibrate

import (
	"cmp"
	"context"
	"time"

	"github.com/collio/collio/storage"
)

// timeTakeover has two handles write to one block, first each for a while and
// then in turns.
func (p *probe) timeTakeover(ctx context.Context) (err error) {
	const writes = 8
	var files [2]storage.File
	for client := range files {
		options := storage.Options{Write: true, Create: true, Perm: 0o600, Client: client, Node: client % p.nodes}
		if files[client], err = storage.Open(ctx, p.scratch, options); err != nil {
			return err
		}
		defer func() {
			if err = cmp.Or(err, files[client].Close(ctx)); err == nil && client == 0 {
				err = storage.Remove(ctx, p.scratch)
			}
		}()
	}
	var alone, inTurns []float64
	for i := range 3 * writes {
		client, times := i/writes, &alone
		if client == len(files) {
			client, times = i%len(files), &inTurns
		}
		began := time.Now()
		if _, err := files[client].WriteList(ctx, storage.IOD{Memory: [][]byte{p.data[:8]}, File: []storage.Extent{{Offset: int64(8 * i), Length: 8}}}); err != nil {
			return err
		}
		*times = append(*times, time.Since(began).Seconds())
	}
	p.takeovers = append(p.takeovers, max(median(inTurns)-median(alone), 0))
	return nil
}

// takeovers returns how many blocks each of a cell's writes is likely to take
// over from another stream.
func (c cell) takeovers(block int64) float64 {
	span := c.bytes()
	if c.extents > 1 {
		span *= weave
	}
	if c.size%max(block, 1) == 0 {
		return 0
	}
	return (1 - 1/float64(c.width)) * max(float64(span)/float64(block), 1)
}

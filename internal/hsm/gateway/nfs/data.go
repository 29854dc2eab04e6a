package nfs

import (
	"context"
	"errors"
	"io"
	"syscall"

	"github.com/collio/collio/internal/hsm/bitfile"
	"github.com/collio/collio/internal/hsm/client"
)

// How stable a WRITE is. DATA_SYNC lies between, and gets FILE_SYNC.
const unstable, fileSync = 0, 2

func (c *call) read(ctx context.Context) error {
	offset, count := c.in.Uint64(), min(c.in.Uint32(), maxData)
	n, err := c.self(ctx)
	if err != nil {
		return err
	}
	buffer := buffers.Get().(*[]byte)
	defer buffers.Put(buffer)
	offset = min(offset, uint64(n.Size))
	count = uint32(min(uint64(count), uint64(n.Size)-offset))
	if cap(*buffer) < int(count) {
		*buffer = make([]byte, count)
	}
	data, end := (*buffer)[:count], int64(offset)+int64(count) == n.Size
	err = c.files.with(ctx, fileKey{c.mount, c.node, false}, func(f *openFile) error {
		got, err := f.At(ctx).ReadAt(data, int64(offset))
		if data = data[:got]; errors.Is(err, io.EOF) {
			end, err = true, nil
		}
		return err
	})
	if err != nil {
		return err
	}
	c.putOptional(n)
	c.out.Uint32(uint32(len(data)))
	c.out.Bool(end)
	c.out.Opaque(data)
	return nil
}

func (c *call) write(ctx context.Context) error {
	offset, count, how, data := c.in.Uint64(), c.in.Uint32(), c.in.Enum(fileSync), c.in.Opaque(maxData)
	switch {
	case c.in.Err() != nil || int(count) > len(data):
		return syscall.EINVAL
	case offset > bitfile.MaxSize:
		return syscall.EFBIG
	}
	// Taken first, so that a loss at any time from now shows as a change.
	verifier := c.files.verifier.Load()
	err := c.files.change(ctx, fileKey{c.mount, c.node, true}, how != unstable, func(f *client.File) error {
		_, err := f.At(ctx).WriteAt(data[:count], int64(offset))
		return err
	})
	if err != nil {
		return err
	}
	n, err := c.self(ctx)
	if err != nil {
		return err
	}
	if how != unstable {
		how = fileSync
	}
	c.putChange(n)
	c.out.Uint32(count, how)
	c.out.Uint64(verifier)
	return nil
}

func (c *call) commit(ctx context.Context) error {
	c.in.Uint64() // the range: the service syncs whole files
	c.in.Uint32()
	n, err := c.self(ctx)
	if err == nil {
		err = c.files.commit(ctx, fileKey{c.mount, c.node, true})
	}
	if err != nil {
		return err
	}
	c.putChange(n)
	c.out.Uint64(c.files.verifier.Load())
	return nil
}

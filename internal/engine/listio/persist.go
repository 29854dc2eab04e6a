package listio

import (
	"context"
	"slices"

	"github.com/collio/collio/storage"
)

type listCall = func(storage.File, context.Context, storage.IOD) (storage.IOR, error)

// persist asks again for what a call has left of iod, until one moves nothing.
// A driver that stops early is thus not mistaken for the end of the file.
func persist(ctx context.Context, f storage.File, call listCall, iod storage.IOD) (moved, want int64, err error) {
	for _, e := range iod.File {
		want += e.Length
	}
	for first := true; ; first = false {
		ior, err := call(f, ctx, iod)
		if moved += ior.Moved; err != nil || ior.Moved <= 0 || moved >= want {
			return moved, want, err
		}
		if first { // the caller still needs its lists
			iod = storage.IOD{Memory: slices.Clone(iod.Memory), File: slices.Clone(iod.File)}
		}
		skip(&iod, ior.Moved)
	}
}

// skip drops the first n bytes of iod, which has more.
func skip(iod *storage.IOD, n int64) {
	left := n
	for ; left >= int64(len(iod.Memory[0])); iod.Memory = iod.Memory[1:] {
		left -= int64(len(iod.Memory[0]))
	}
	iod.Memory[0] = iod.Memory[0][left:]
	for left = n; left >= iod.File[0].Length; iod.File = iod.File[1:] {
		left -= iod.File[0].Length
	}
	iod.File[0].Offset += left
	iod.File[0].Length -= left
}

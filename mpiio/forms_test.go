package mpiio_test

import (
	"context"
	"io"

	"github.com/collio/collio/mpiio"
)

type positioning int

const (
	atOffset positioning = iota
	atOwnPointer
	atSharedPointer
)

type synchronism int

const (
	blocks synchronism = iota
	starts
	splits
)

// outcome waits for a data access, and returns its result.
type outcome func() (int64, error)

// accessForm is one cell of the matrix of data access calls.
type accessForm struct {
	name              string
	write, collective bool
	positioning       positioning
	synchronism       synchronism
	call              accessCall
}

type accessCall func(f *mpiio.File, ctx context.Context, offset int64, b mpiio.Buffer) outcome

// do makes the call and waits for it.
func (a accessForm) do(ctx context.Context, f *mpiio.File, offset int64, b mpiio.Buffer) (int64, error) {
	return a.call(f, ctx, offset, b)()
}

// accessForms is the whole matrix.
var accessForms = func() []accessForm {
	type file = mpiio.File
	const read, write, alone, all = false, true, false, true
	return []accessForm{
		{"ReadAt", read, alone, atOffset, blocks, blocking((*file).ReadAt)},
		{"WriteAt", write, alone, atOffset, blocks, blocking((*file).WriteAt)},
		{"Read", read, alone, atOwnPointer, blocks, blocking(offsetless((*file).Read))},
		{"Write", write, alone, atOwnPointer, blocks, blocking(offsetless((*file).Write))},
		{"ReadShared", read, alone, atSharedPointer, blocks, blocking(offsetless((*file).ReadShared))},
		{"WriteShared", write, alone, atSharedPointer, blocks, blocking(offsetless((*file).WriteShared))},
		{"ReadAtAll", read, all, atOffset, blocks, blocking((*file).ReadAtAll)},
		{"WriteAtAll", write, all, atOffset, blocks, blocking((*file).WriteAtAll)},
		{"ReadAll", read, all, atOwnPointer, blocks, blocking(offsetless((*file).ReadAll))},
		{"WriteAll", write, all, atOwnPointer, blocks, blocking(offsetless((*file).WriteAll))},
		{"ReadOrdered", read, all, atSharedPointer, blocks, blocking(offsetless((*file).ReadOrdered))},
		{"WriteOrdered", write, all, atSharedPointer, blocks, blocking(offsetless((*file).WriteOrdered))},

		{"StartReadAt", read, alone, atOffset, starts, started((*file).StartReadAt)},
		{"StartWriteAt", write, alone, atOffset, starts, started((*file).StartWriteAt)},
		{"StartRead", read, alone, atOwnPointer, starts, started(offsetless1((*file).StartRead))},
		{"StartWrite", write, alone, atOwnPointer, starts, started(offsetless1((*file).StartWrite))},
		{"StartReadShared", read, alone, atSharedPointer, starts, started(offsetless1((*file).StartReadShared))},
		{"StartWriteShared", write, alone, atSharedPointer, starts, started(offsetless1((*file).StartWriteShared))},
		{"StartReadAtAll", read, all, atOffset, starts, started((*file).StartReadAtAll)},
		{"StartWriteAtAll", write, all, atOffset, starts, started((*file).StartWriteAtAll)},
		{"StartReadAll", read, all, atOwnPointer, starts, started(offsetless1((*file).StartReadAll))},
		{"StartWriteAll", write, all, atOwnPointer, starts, started(offsetless1((*file).StartWriteAll))},

		{"ReadAtAllBegin", read, all, atOffset, splits, begun((*file).ReadAtAllBegin, (*file).ReadAtAllEnd)},
		{"WriteAtAllBegin", write, all, atOffset, splits, begun((*file).WriteAtAllBegin, (*file).WriteAtAllEnd)},
		{"ReadAllBegin", read, all, atOwnPointer, splits, begun(offsetless1((*file).ReadAllBegin), (*file).ReadAllEnd)},
		{"WriteAllBegin", write, all, atOwnPointer, splits, begun(offsetless1((*file).WriteAllBegin), (*file).WriteAllEnd)},
		{"ReadOrderedBegin", read, all, atSharedPointer, splits, begun(offsetless1((*file).ReadOrderedBegin), (*file).ReadOrderedEnd)},
		{"WriteOrderedBegin", write, all, atSharedPointer, splits, begun(offsetless1((*file).WriteOrderedBegin), (*file).WriteOrderedEnd)},
	}
}()

type (
	method1[R any] = func(*mpiio.File, context.Context, int64, mpiio.Buffer) R
	method2        = func(*mpiio.File, context.Context, int64, mpiio.Buffer) (int64, error)
)

func offsetless(m func(*mpiio.File, context.Context, mpiio.Buffer) (int64, error)) method2 {
	return func(f *mpiio.File, ctx context.Context, _ int64, b mpiio.Buffer) (int64, error) { return m(f, ctx, b) }
}

func offsetless1[R any](m func(*mpiio.File, context.Context, mpiio.Buffer) R) method1[R] {
	return func(f *mpiio.File, ctx context.Context, _ int64, b mpiio.Buffer) R { return m(f, ctx, b) }
}

func blocking(m method2) accessCall {
	return func(f *mpiio.File, ctx context.Context, offset int64, b mpiio.Buffer) outcome {
		n, err := m(f, ctx, offset, b)
		return func() (int64, error) { return n, err }
	}
}

func started(m method1[*mpiio.Request]) accessCall {
	return func(f *mpiio.File, ctx context.Context, offset int64, b mpiio.Buffer) outcome {
		request := m(f, ctx, offset, b)
		return func() (int64, error) { return request.Wait(context.Background()) }
	}
}

func begun(begin method1[error], end func(*mpiio.File, context.Context) (int64, error)) accessCall {
	return func(f *mpiio.File, ctx context.Context, offset int64, b mpiio.Buffer) outcome {
		err := begin(f, ctx, offset, b)
		return func() (int64, error) {
			if err != nil {
				return 0, err
			}
			return end(f, context.Background())
		}
	}
}

// collectiveCall is a collective call with good arguments, on a file of int32s.
type collectiveCall struct {
	name    string
	kind    string // calls of one kind match each other
	storage bool   // it reaches the driver
	call    func(ctx context.Context, f *mpiio.File) error
}

// collectiveCalls has every collective call but Open and Close.
var collectiveCalls = func() []collectiveCall {
	calls := []collectiveCall{
		{"Sync", "Sync", true, func(ctx context.Context, f *mpiio.File) error { return f.Sync(ctx) }},
		{"SetSize", "SetSize", true, func(ctx context.Context, f *mpiio.File) error { return f.SetSize(ctx, 4096) }},
		{"Preallocate", "Preallocate", true, func(ctx context.Context, f *mpiio.File) error { return f.Preallocate(ctx, 4096) }},
		{"SetView", "SetView", false, func(ctx context.Context, f *mpiio.File) error { return f.SetView(ctx, f.View()) }},
		{"SetHints", "SetHints", false, func(ctx context.Context, f *mpiio.File) error { return f.SetHints(ctx, nil) }},
		{"SetAtomic", "SetAtomic", false, func(ctx context.Context, f *mpiio.File) error { return f.SetAtomic(ctx, f.Atomic()) }},
		{"SeekShared", "SeekShared", true, func(ctx context.Context, f *mpiio.File) error { return errorOf(f.SeekShared(ctx, 0, io.SeekEnd)) }},
	}
	for _, a := range accessForms {
		if !a.collective {
			continue
		}
		kind := "read"
		if a.write {
			kind = "write"
		}
		if a.positioning == atSharedPointer {
			kind += " ordered"
		}
		calls = append(calls, collectiveCall{a.name, kind, true, func(ctx context.Context, f *mpiio.File) error {
			return errorOf(a.do(ctx, f, 0, mpiio.Slice(make([]int32, 16))))
		}})
	}
	return calls
}()

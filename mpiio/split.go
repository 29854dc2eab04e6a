package mpiio

import (
	"context"
	"strings"

	"github.com/collio/collio/internal/base/fault"
	"github.com/collio/collio/internal/comm/team"
)

// begin starts a split collective. One that is refused for its arguments has
// not begun, but still fails the call on the other ranks.
func (f *File) begin(ctx context.Context, op string, h how, offset int64, b Buffer) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.split != nil {
		b = Invalid(fault.New(ErrRequest, "%s has not been ended; a file has one split collective at a time", f.split.op))
	}
	r, err := f.start(ctx, op, h, offset, &b)
	if err == nil {
		f.split = r
	}
	return f.fail(op, err)
}

func (f *File) end(ctx context.Context, op string) (int64, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	r, begin := f.split, strings.TrimSuffix(op, "End")+"Begin"
	if r == nil || r.op != begin {
		return 0, f.fail(op, fault.New(ErrRequest, "there is no %s to end", begin))
	}
	if !r.await(ctx) {
		return 0, f.fail(op, team.Canceled(ctx))
	}
	f.split = nil
	n, err := r.job.Result()
	return n, f.fail(op, err)
}

// ReadAllBegin starts [File.ReadAll] as a split collective.
func (f *File) ReadAllBegin(ctx context.Context, b Buffer) error {
	return f.begin(ctx, "ReadAllBegin", read|collective|individual, 0, b)
}

// ReadAllEnd waits for [File.ReadAllBegin], as [Request.Wait] does.
func (f *File) ReadAllEnd(ctx context.Context) (int64, error) { return f.end(ctx, "ReadAllEnd") }

// WriteAllBegin starts [File.WriteAll] as a split collective.
func (f *File) WriteAllBegin(ctx context.Context, b Buffer) error {
	return f.begin(ctx, "WriteAllBegin", write|collective|individual, 0, b)
}

// WriteAllEnd waits for [File.WriteAllBegin], as [Request.Wait] does.
func (f *File) WriteAllEnd(ctx context.Context) (int64, error) { return f.end(ctx, "WriteAllEnd") }

// ReadAtAllBegin starts [File.ReadAtAll] as a split collective.
func (f *File) ReadAtAllBegin(ctx context.Context, offset int64, b Buffer) error {
	return f.begin(ctx, "ReadAtAllBegin", read|collective, offset, b)
}

// ReadAtAllEnd waits for [File.ReadAtAllBegin], as [Request.Wait] does.
func (f *File) ReadAtAllEnd(ctx context.Context) (int64, error) { return f.end(ctx, "ReadAtAllEnd") }

// WriteAtAllBegin starts [File.WriteAtAll] as a split collective.
func (f *File) WriteAtAllBegin(ctx context.Context, offset int64, b Buffer) error {
	return f.begin(ctx, "WriteAtAllBegin", write|collective, offset, b)
}

// WriteAtAllEnd waits for [File.WriteAtAllBegin], as [Request.Wait] does.
func (f *File) WriteAtAllEnd(ctx context.Context) (int64, error) { return f.end(ctx, "WriteAtAllEnd") }

// ReadOrderedBegin starts [File.ReadOrdered] as a split collective.
func (f *File) ReadOrderedBegin(ctx context.Context, b Buffer) error {
	return f.begin(ctx, "ReadOrderedBegin", read|collective|shared, 0, b)
}

// ReadOrderedEnd waits for [File.ReadOrderedBegin], as [Request.Wait] does.
func (f *File) ReadOrderedEnd(ctx context.Context) (int64, error) {
	return f.end(ctx, "ReadOrderedEnd")
}

// WriteOrderedBegin starts [File.WriteOrdered] as a split collective.
func (f *File) WriteOrderedBegin(ctx context.Context, b Buffer) error {
	return f.begin(ctx, "WriteOrderedBegin", write|collective|shared, 0, b)
}

// WriteOrderedEnd waits for [File.WriteOrderedBegin], as [Request.Wait] does.
func (f *File) WriteOrderedEnd(ctx context.Context) (int64, error) {
	return f.end(ctx, "WriteOrderedEnd")
}

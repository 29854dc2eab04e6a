package mpiio

import "context"

// Read reads into b at this rank's file pointer, and advances it.
func (f *File) Read(ctx context.Context, b Buffer) (int64, error) {
	return f.access(ctx, "Read", read|individual, 0, &b)
}

// Write writes b at this rank's file pointer, and advances it.
func (f *File) Write(ctx context.Context, b Buffer) (int64, error) {
	return f.access(ctx, "Write", write|individual, 0, &b)
}

// ReadAt reads into b at an offset in the view, in etypes.
func (f *File) ReadAt(ctx context.Context, offset int64, b Buffer) (int64, error) {
	return f.access(ctx, "ReadAt", read, offset, &b)
}

// WriteAt writes b at an offset in the view, in etypes.
func (f *File) WriteAt(ctx context.Context, offset int64, b Buffer) (int64, error) {
	return f.access(ctx, "WriteAt", write, offset, &b)
}

// ReadAll is the collective form of [File.Read].
func (f *File) ReadAll(ctx context.Context, b Buffer) (int64, error) {
	return f.access(ctx, "ReadAll", read|collective|individual, 0, &b)
}

// WriteAll is the collective form of [File.Write].
func (f *File) WriteAll(ctx context.Context, b Buffer) (int64, error) {
	return f.access(ctx, "WriteAll", write|collective|individual, 0, &b)
}

// ReadAtAll is the collective form of [File.ReadAt].
func (f *File) ReadAtAll(ctx context.Context, offset int64, b Buffer) (int64, error) {
	return f.access(ctx, "ReadAtAll", read|collective, offset, &b)
}

// WriteAtAll is the collective form of [File.WriteAt].
func (f *File) WriteAtAll(ctx context.Context, offset int64, b Buffer) (int64, error) {
	return f.access(ctx, "WriteAtAll", write|collective, offset, &b)
}

// ReadShared reads into b at the shared pointer, and advances it in one step.
func (f *File) ReadShared(ctx context.Context, b Buffer) (int64, error) {
	return f.access(ctx, "ReadShared", read|shared, 0, &b)
}

// WriteShared writes b at the shared pointer, and advances it in one step.
func (f *File) WriteShared(ctx context.Context, b Buffer) (int64, error) {
	return f.access(ctx, "WriteShared", write|shared, 0, &b)
}

// ReadOrdered is the collective form of [File.ReadShared]: the ranks' data lie in rank order.
func (f *File) ReadOrdered(ctx context.Context, b Buffer) (int64, error) {
	return f.access(ctx, "ReadOrdered", read|collective|shared, 0, &b)
}

// WriteOrdered is the collective form of [File.WriteShared]: the ranks' data lie in rank order.
func (f *File) WriteOrdered(ctx context.Context, b Buffer) (int64, error) {
	return f.access(ctx, "WriteOrdered", write|collective|shared, 0, &b)
}

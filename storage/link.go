package storage

import "context"

// Linker is a [Driver] with symbolic links.
type Linker interface {
	// Readlink returns the text of a link, and fails for anything else.
	Readlink(ctx context.Context, path string) (string, error)
	// Symlink makes a link that holds the text target.
	Symlink(ctx context.Context, target, path string) error
}

// Readlink returns the text of a symbolic link. It fails for anything else, and
// with [errors.ErrUnsupported] if the driver has no links.
func Readlink(ctx context.Context, name string) (string, error) {
	l, at, err := ability[Linker]("readlink", name)
	if err != nil {
		return "", err
	}
	return l.Readlink(ctx, at.path)
}

// Symlink makes name a symbolic link to target, which is a path without a
// scheme. It fails with [errors.ErrUnsupported] if the driver has no links.
func Symlink(ctx context.Context, target, name string) error {
	l, at, err := ability[Linker]("symlink", name)
	if err != nil {
		return err
	}
	return l.Symlink(ctx, target, at.path)
}

package ionode

import (
	"context"
	"iter"

	"github.com/collio/collio/internal/base/wire"
	"github.com/collio/collio/internal/ionode/protocol"
	"github.com/collio/collio/storage"
)

func (driver) Stat(ctx context.Context, text string) (storage.Info, error) {
	answer, err := ask(ctx, "stat", protocol.Stat, text, "")
	if err != nil {
		return storage.Info{}, err
	}
	infos, err := protocol.ParseInfos(answer)
	if err != nil || len(infos) != 1 {
		return storage.Info{}, failure("stat", text, wire.Violation("a malformed description"))
	}
	return infos[0], nil
}

func (driver) List(ctx context.Context, text string) iter.Seq2[storage.Info, error] {
	return func(yield func(storage.Info, error) bool) {
		if err := list(ctx, text, yield); err != nil {
			yield(storage.Info{}, failure("list", text, err))
		}
	}
}

func list(ctx context.Context, text string, yield func(storage.Info, error) bool) error {
	n, err := parseAnyName(text)
	if err != nil {
		return err
	}
	s, err := connectAny(ctx, n.nodes)
	if err != nil {
		return err
	}
	defer s.close()
	for {
		c := s.start(protocol.Request{Arguments: protocol.Arguments{Op: protocol.List}, Path: n.path})
		if _, err := s.wait(ctx, c); err != nil {
			return err
		}
		page, err := protocol.ParseInfos(c.rest)
		if len(page) == 0 {
			return err
		}
		for _, info := range page {
			if !yield(info, nil) {
				return nil
			}
		}
	}
}

func (driver) Mkdir(ctx context.Context, text string) error {
	_, err := ask(ctx, "mkdir", protocol.Mkdir, text, "")
	return err
}

func (driver) RemoveDir(ctx context.Context, text string) error {
	_, err := ask(ctx, "rmdir", protocol.RemoveDir, text, "")
	return err
}

func (driver) SyncDir(ctx context.Context, text string) error {
	_, err := ask(ctx, "sync", protocol.SyncDir, text, "")
	return err
}

func (driver) Readlink(ctx context.Context, text string) (string, error) {
	target, err := ask(ctx, "readlink", protocol.Readlink, text, "")
	return string(target), err
}

func (driver) Symlink(ctx context.Context, target, text string) error {
	if len(target) > protocol.MaxPath {
		return failure("symlink", text, errTooLong)
	}
	_, err := ask(ctx, "symlink", protocol.Symlink, text, target)
	return err
}

func (driver) Copy(ctx context.Context, from, to string, o storage.Options) error {
	return between(ctx, "copy", protocol.Arguments{Op: protocol.Copy, Perm: o.Perm}, from, to)
}

// ask makes a call on one name, which may be that of a directory.
func ask(ctx context.Context, what string, op protocol.Op, text, newPath string) ([]byte, error) {
	n, err := parseAnyName(text)
	if err != nil {
		return nil, failure(what, text, err)
	}
	answer, err := askAny(ctx, n.nodes, protocol.Request{Arguments: protocol.Arguments{Op: op}, Path: n.path, NewPath: newPath})
	return answer, failure(what, text, err)
}

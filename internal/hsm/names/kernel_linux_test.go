package names

import (
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/hsm/access"
	"github.com/collio/collio/internal/hsm/meta"
)

// TestAgainstKernel makes the same random calls here and in a real directory. No
// path has ".." or begins with a slash, so the kernel's stay in that directory.
func TestAgainstKernel(t *testing.T) {
	for seed := range uint64(25) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			r, db, top := rand.New(rand.NewPCG(seed, 0)), newStore(t), t.TempDir()+"/"
			path := func() string {
				parts := make([]string, 1+r.IntN(2)+r.IntN(2))
				for i := range parts {
					parts[i] = string(rune('a' + r.IntN(3)))
				}
				return strings.Join(parts, "/")
			}
			for step := range 300 {
				p, q, op := path(), path(), r.IntN(11)
				var want error
				got := db.Update(func(tx *meta.Tx) (err error) {
					switch op {
					case 0, 1:
						want, err = syscall.Mkdir(top+p, 0o755), errOf(Mkdir(tx, owner, at(p), 0o755))
					case 2, 3:
						var f *os.File
						if f, want = os.OpenFile(top+p, os.O_WRONLY|os.O_CREATE|os.O_EXCL*(op-2), 0o644); want == nil {
							f.Close()
						}
						_, _, err = Create(tx, owner, at(p), 0o644, op == 3, access.Write)
					case 4:
						want, err = syscall.Symlink(q, top+p), errOf(MakeSymlink(tx, owner, q, at(p)))
					case 5:
						want, err = syscall.Link(top+p, top+q), errOf(Link(tx, owner, at(p), at(q)))
					case 6:
						want, err = syscall.Unlink(top+p), errOf(Remove(tx, owner, at(p)))
					case 7:
						want, err = syscall.Rmdir(top+p), RemoveDir(tx, owner, at(p))
					case 8:
						p += "/"[:r.IntN(2)]
						want, err = errOf(os.Stat(top+p)), errOf(Stat(tx, owner, at(p), true))
					default:
						want, err = syscall.Rename(top+p, top+q), errOf(Rename(tx, owner, at(p), at(q), true))
					}
					return err
				})
				what := fmt.Sprintf("step %d: call %d on %s and %s", step, op, p, q)
				require.Equal(t, want == nil, got == nil, "%s: %v, and the kernel gives %v", what, got, want)
				// POSIX does not say which fault a rename reports when it has several.
				if errno, failed := errors.AsType[syscall.Errno](want); failed && op < 9 {
					require.ErrorIs(t, got, errno, what)
				}
				if step%20 == 19 {
					require.NoError(t, db.View(func(tx *meta.Tx) error {
						require.Equal(t, kernelTree(t, top), ourTree(t, tx, Root), what)
						return errors.Join(Check(tx)...)
					}))
				}
			}
		})
	}
}

func kernelTree(t *testing.T, top string) (lines []string) {
	require.NoError(t, filepath.Walk(top, func(path string, info fs.FileInfo, err error) error {
		if err != nil || path == top {
			return err
		}
		target, _ := os.Readlink(path)
		line := fmt.Sprint(path[len(top)-1:], " ", info.Sys().(*syscall.Stat_t).Nlink, " ", target)
		if info.IsDir() {
			line = path[len(top)-1:]
		}
		lines = append(lines, line)
		return nil
	}))
	return lines
}

func ourTree(t *testing.T, tx *meta.Tx, dir uint64) (lines []string) {
	for after, more := "", true; more; {
		var page []Entry
		var err error
		_, page, more, err = List(tx, owner, Ref{Node: dir}, after, 2)
		require.NoError(t, err)
		for _, e := range page {
			path := filepath.Join(Path(tx, dir), e.Name)
			if after = e.Name; e.Kind == Directory {
				lines = append(append(lines, path), ourTree(t, tx, e.ID)...)
			} else {
				lines = append(lines, fmt.Sprint(path, " ", e.Links, " ", e.Target))
			}
		}
	}
	return lines
}

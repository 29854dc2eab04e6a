package posix

import (
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"
)

// maxLinks ends a cycle of links. No kernel follows as many.
const maxLinks = 255

// Canonical walks the path as the kernel would. Unlike filepath.EvalSymlinks it
// accepts missing parts and follows a dangling link, so its answer is the same
// before, while and after another rank creates the file.
func (driver) Canonical(path string) string {
	if path == "" {
		return ""
	}
	done, rest := "/", path
	if !filepath.IsAbs(path) {
		var err error
		if done, err = unix.Getwd(); err != nil {
			return filepath.Clean(path)
		}
	}
	for links := 0; rest != ""; {
		var part string
		part, rest, _ = strings.Cut(rest, "/")
		next := filepath.Join(done, part) // done holds no link, so ".." is lexical
		if next == done {
			continue
		}
		target, err := os.Readlink(next)
		if err != nil || links == maxLinks {
			done = next
			continue
		}
		links++
		rest = target + "/" + rest
		if filepath.IsAbs(target) {
			done = "/"
		}
	}
	return done
}

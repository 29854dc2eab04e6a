package posix

import (
	"errors"
	"io/fs"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// This file gets past what a host remembers of names. It trusts an entry, or
// the lack of one, for as long as it trusts its copy of the directory's
// attributes, which on NFS is up to a minute.

// afresh makes a call on a path, and makes it again if it may have failed only
// because of what this host remembers.
func afresh(path string, call func() error) error {
	err := retry(call)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, unix.ESTALE) {
		if stale := forgetNames(path); stale != nil {
			time.Sleep(stale.namesLast)
			err = retry(call)
		}
	}
	return err
}

// forgetNames has the host check the directories on the way to path, and
// returns the rules of the last that can be out of date, if any can.
func forgetNames(path string) (stale *rules) {
	path = driver{}.Canonical(path)
	for end := 0; end < len(path); {
		next := strings.IndexByte(path[end:], '/')
		if next < 0 {
			break
		}
		end += next + 1
		r := rulesOfDir(path[:end])
		if r == nil {
			break
		}
		if r.staleNames {
			stale = r
			fetchAttributes(path[:end])
		}
	}
	return stale
}

// stillNamed reports whether the server has an open file under path. If not,
// the host had remembered a file or a directory that has been renamed since.
func stillNamed(path string, opened *unix.Stat_t) bool {
	forgetNames(path)
	var named unix.Stat_t
	return retry(func() error { return unix.Stat(path, &named) }) == nil && named.Ino == opened.Ino && named.Dev == opened.Dev
}

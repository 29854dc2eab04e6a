//go:build mpi

package main

import (
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/collio/collio/internal/base/fault"
	"github.com/collio/collio/internal/base/localfs"
)

// kernelPrefixes name ROMIO's drivers, past and present, for file systems that
// the kernel serves.
var kernelPrefixes = []string{
	"bgl", "bglockless", "gpfs", "hfs", "lustre", "nfs", "panfs", "pfs", "piofs", "sfs", "testfs", "ufs", "xfs",
}

// libraryPrefixes name those that reach their storage through a library, each
// with the words by which a mount of that storage is known.
var libraryPrefixes = map[string][]string{
	"daos": {"daos", "dfuse"}, "ime": {"ime", "imefs"}, "quobyte": {"quobyte"}, "zoidfs": {"zoidfs"},
	"pvfs": {"pvfs", "pvfs2", "orangefs"}, "pvfs2": {"pvfs2", "orangefs"},
}

// fileName drops a prefix by which a job chooses ROMIO's driver. It refuses a
// name whose path would lead to other storage than the prefix does.
func fileName(name string) (string, error) {
	prefix, path, found := strings.Cut(name, ":")
	words := libraryPrefixes[strings.ToLower(prefix)]
	switch {
	case found && slices.Contains(kernelPrefixes, strings.ToLower(prefix)):
		return path, nil
	case !found || words == nil:
		return name, nil
	}
	var st unix.Stat_t
	if unix.Stat(path, &st) == nil || unix.Stat(filepath.Dir(path), &st) == nil {
		if isMountOf(localfs.MountOf(st.Dev), words) {
			return path, nil
		}
	}
	return name, fault.New(fault.BadFile, "%.1024q: Collio reaches %s: storage only through a mount, and the path lies on none of that kind", name, prefix)
}

func isMountOf(m localfs.Mount, words []string) bool {
	if !strings.HasPrefix(m.Kind, "fuse") { // then the source is a device or a server, with any name
		m.Source = ""
	}
	parts := strings.FieldsFunc(strings.ToLower(m.Kind+" "+m.Source), func(c rune) bool { return strings.ContainsRune(" .-_@:", c) })
	return slices.ContainsFunc(parts, func(part string) bool { return slices.Contains(words, part) })
}

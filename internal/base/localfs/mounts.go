package localfs

import (
	"os"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// Mount is an entry of Linux's mount table.
type Mount struct {
	Kind    string // as "nfs4" or "fuse.ceph-fuse"
	Source  string
	Options []string // those of the file system, as "vers=4.2"
	Root    string   // where its top directory is mounted; "" if only parts are, as in many a container
}

// MountOf returns the mount of a device, or the zero Mount if none is listed.
func MountOf(device uint64) Mount {
	table, _ := os.ReadFile("/proc/self/mountinfo")
	return findMount(string(table), device)
}

// mountEscapes undoes what the table does to a path.
var mountEscapes = strings.NewReplacer(`\040`, " ", `\011`, "\t", `\012`, "\n", `\134`, `\`)

// findMount looks a device up in a table in the form of proc_pid_mountinfo(5).
func findMount(table string, device uint64) (m Mount) {
	number := strconv.Itoa(int(unix.Major(device))) + ":" + strconv.Itoa(int(unix.Minor(device)))
	for line := range strings.Lines(table) {
		before, after, _ := strings.Cut(strings.TrimSuffix(line, "\n"), " - ")
		where, what := strings.Split(before, " "), strings.Split(after, " ")
		if len(where) > 4 && where[2] == number && len(what) > 2 {
			if m = (Mount{Kind: what[0], Source: what[1], Options: strings.Split(what[2], ",")}); where[3] == "/" {
				m.Root = mountEscapes.Replace(where[4])
				break
			}
		}
	}
	return m
}

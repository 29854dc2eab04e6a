package localfs

import (
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

const table = `25 1 254:0 / / rw,relatime shared:1 - ext4 /dev/vda rw
39 25 0:41 /ann /ann rw - nfs4 filer:/home rw
40 25 0:41 / /home\040-\040old rw master:2 shared:7 - nfs4 filer:/home rw,vers=4.2,local_lock=none
41 25 0:4 /part /mnt rw - fuse.ceph-fuse  rw,user_id=0
`

func TestFindMount(t *testing.T) {
	require.Equal(t, Mount{"nfs4", "filer:/home", []string{"rw", "vers=4.2", "local_lock=none"}, "/home - old"}, findMount(table, unix.Mkdev(0, 41)))
	require.Equal(t, Mount{"fuse.ceph-fuse", "", []string{"rw", "user_id=0"}, ""}, findMount(table, unix.Mkdev(0, 4)))
	require.Zero(t, findMount(table, unix.Mkdev(0, 42)))
}

func FuzzFindMount(f *testing.F) {
	f.Add(table)
	f.Fuzz(func(t *testing.T, text string) {
		m := findMount(text, unix.Mkdev(0, 41))
		require.Contains(t, text, m.Kind)
		require.NotContains(t, m.Source, " ")
	})
}

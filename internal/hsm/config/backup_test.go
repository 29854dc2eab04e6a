package config

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestBackup(t *testing.T) {
	for text, want := range map[string]Backup{
		"": {"backup", day, 3},
		"[backup]\ndir = '/mnt/b'\ninterval = '6h'\nkeep = 8": {"/mnt/b", 6 * time.Hour, 8},
		"[backup]\ndir = '/mnt/b'\nenabled = false":           {"", day, 3},
	} {
		c, err := Parse("f", []byte(text))
		require.NoError(t, err)
		require.Equal(t, want, c.Backup)
	}
	for _, line := range []string{"dir = ''", "keep = 0", "interval = '1ms'", "enabled = 'no'", "directory = 'b'"} {
		_, err := Parse("f", []byte("[backup]\n"+line))
		require.ErrorContains(t, err, "f:2: backup.")
	}
}

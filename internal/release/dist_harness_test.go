//go:build mpi && clients && dist

package release_test

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"io/fs"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

const distTag = "v0.99.0"

// distShell runs commands in a directory, where git has none of the user's settings.
type distShell struct {
	dir string
	env []string
}

func (s distShell) with(env ...string) distShell {
	return distShell{s.dir, append(env, s.env...)}
}

func (s distShell) try(t *testing.T, name string, args ...string) (string, error) {
	cmd := exec.CommandContext(t.Context(), name, args...)
	cmd.Dir = s.dir
	for _, pair := range cmd.Environ() {
		// These would come from a make that runs the tests.
		if key, _, _ := strings.Cut(pair, "="); key != "VERSION" && key != "MAKEFLAGS" && key != "DESTDIR" {
			cmd.Env = append(cmd.Env, pair)
		}
	}
	cmd.Env = append(cmd.Env, "GIT_CONFIG_GLOBAL="+os.DevNull, "GIT_CONFIG_NOSYSTEM=1", "GIT_ALLOW_PROTOCOL=file")
	cmd.Env = append(cmd.Env, s.env...)
	out, err := cmd.CombinedOutput()
	return string(out), err
}

func (s distShell) run(t *testing.T, name string, args ...string) string {
	t.Helper()
	out, err := s.try(t, name, args...)
	require.NoError(t, err, "%s %s\n%s", name, strings.Join(args, " "), out)
	return strings.TrimSpace(out)
}

func (s distShell) gitFiles(t *testing.T, args ...string) []string {
	return strings.Split(strings.TrimRight(s.run(t, "git", append([]string{"ls-files", "-z"}, args...)...), "\x00"), "\x00")
}

// commitAll makes a repository of the directory, and returns the commit.
func (s distShell) commitAll(t *testing.T) string {
	s.run(t, "git", "init", "-q")
	s.run(t, "git", "add", "-f", ".")
	s.run(t, "git", "-c", "user.name=test", "-c", "user.email=test@example.invalid", "commit", "-q", "--allow-empty", "-m", "Test")
	return s.run(t, "git", "rev-parse", "HEAD")
}

// distSource copies the checkout as it is now, without .git and what git ignores.
// Builds there use -trimpath, so they share the checkout's compiled packages.
func distSource(t *testing.T, dir string) distShell {
	checkout := distShell{dir: checkoutDir}.with("GIT_CONFIG_COUNT=1", "GIT_CONFIG_KEY_0=safe.directory", "GIT_CONFIG_VALUE_0=*")
	for _, name := range checkout.gitFiles(t, "--cached", "--others", "--exclude-standard") {
		from, to := filepath.Join(checkoutDir, name), filepath.Join(dir, name)
		info, err := os.Lstat(from)
		if errors.Is(err, fs.ErrNotExist) {
			continue // deleted, but not yet committed
		}
		require.NoError(t, err)
		require.True(t, info.Mode().IsRegular(), "Go leaves %s out of the module", name)
		data, err := os.ReadFile(from)
		require.NoError(t, err)
		require.NoError(t, os.MkdirAll(filepath.Dir(to), 0o777))
		require.NoError(t, os.WriteFile(to, data, info.Mode()))
	}
	return distShell{dir: dir}
}

// distVersion is what collio version --json prints, less what every build has in common.
type distVersion struct {
	Version, Commit, MPI string
	Modified             bool
}

func distVersionOf(t *testing.T, program string) distVersion {
	t.Helper()
	var all struct {
		distVersion
		Go, Platform string
	}
	out := distShell{dir: t.TempDir()}.run(t, program, "version", "--json")
	require.NoError(t, json.Unmarshal([]byte(out), &all), out)
	require.Equal(t, runtime.Version(), all.Go)
	require.Equal(t, runtime.GOOS+"/"+runtime.GOARCH, all.Platform)
	return all.distVersion
}

// distBench has a command write an array of 64³ elements on two ranks, and checks the file.
func distBench(t *testing.T, run func(args ...string) string) {
	t.Helper()
	file := filepath.Join(t.TempDir(), "field.bin")
	out := run("bench", "--pattern", "block3d", "--size", "2MiB", "--reps", "1", "--file", file, "--keep", "--json")
	require.Equal(t, 1, strings.Count(out, `"pattern"`), "one job prints one line:\n%s", out)
	require.Regexp(t, `"ranks": ?2\b`, out)
	data, err := os.ReadFile(file)
	require.NoError(t, err)
	require.Equal(t, 8*64*64*64, len(data))
	for i := range len(data) / 8 {
		if value := math.Float64frombits(binary.NativeEndian.Uint64(data[8*i:])); value != float64(i) {
			t.Fatalf("element %d is %v", i, value)
		}
	}
}

func distBenchAlone(t *testing.T, program string) {
	t.Helper()
	distBench(t, func(args ...string) string {
		return distShell{dir: t.TempDir()}.run(t, program, append(args, "--ranks", "2")...)
	})
}

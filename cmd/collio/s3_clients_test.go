//go:build clients

package main

import (
	"encoding/binary"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/minio/minio-go/v7"
	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/testkit/s3test"
	"github.com/collio/collio/internal/tools/bench"
)

func runOnS3(t *testing.T, args ...string) string {
	t.Helper()
	out, err := exec.CommandContext(t.Context(), "collio", args...).CombinedOutput() // this binary, which testscript has put on PATH
	require.NoError(t, err, "%s", out)
	return string(out)
}

// patternsOnCeph has run write each pattern as an object of three parts, and
// tiny as one of less than a part. It checks the requests, and what curl sees.
func patternsOnCeph(t *testing.T, run func(t *testing.T, args ...string)) {
	const part = 8 << 20
	ceph := s3test.Ceph(t)
	for _, pattern := range bench.PatternNames() {
		t.Run(pattern, func(t *testing.T) {
			proxy, name := ceph.Proxy(t), "s3://"+ceph.Bucket(t)+"/field"
			proxy.Setenv(t)
			size, parts := "18MiB", 3
			switch pattern {
			case "cyclic": // writes a quarter of the size
				size = "72MiB"
			case "tiny":
				parts = 1
			}
			run(t, "bench", "--pattern", pattern, "--size", size, "--reps", "1", "--keep", "--file", name)

			data, counts := ceph.Curl(t, name), proxy.Counts()
			t.Log(len(data), counts)
			require.Equal(t, parts, (len(data)+part-1)/part)
			for i := range len(data) / 8 {
				if got := math.Float64frombits(binary.NativeEndian.Uint64(data[8*i:])); got != float64(i) {
					t.Fatalf("value %d of the object is %v", i, got)
				}
			}
			require.Equal(t, parts, counts["UploadPart"]+counts["PutObject"], "each part goes once")
			require.Equal(t, 1, counts["CompleteMultipartUpload"]+counts["PutObject"], "one version is published")
			require.Zero(t, counts["UploadPartCopy"])
			require.LessOrEqual(t, counts["GetObject"], 64, "small reads are served from larger requests")
		})
	}
}

func TestPatternsOnCeph(t *testing.T) {
	patternsOnCeph(t, func(t *testing.T, args ...string) { runOnS3(t, append(args, "--ranks", "4")...) })
}

func TestCommandsOnCeph(t *testing.T) {
	ceph, local := s3test.Ceph(t), t.TempDir()
	prefix := ceph.Use(t)
	data := []byte(strings.Repeat("seventeen letters", 1<<20))
	require.NoError(t, os.MkdirAll(filepath.Join(local, "in", "empty"), 0o777))
	require.NoError(t, os.WriteFile(filepath.Join(local, "in", "a"), data, 0o666))

	runOnS3(t, "cp", "-r", filepath.Join(local, "in"), prefix+"in")
	runOnS3(t, "mv", prefix+"in/a", prefix+"in/b")
	require.True(t, string(data) == string(ceph.Curl(t, prefix+"in/b")))
	runOnS3(t, "cp", "-r", prefix+"in", filepath.Join(local, "out"))
	back, err := os.ReadFile(filepath.Join(local, "out", "b"))
	require.NoError(t, err)
	require.True(t, string(data) == string(back))
	require.DirExists(t, filepath.Join(local, "out", "empty"))
	runOnS3(t, "rm", "-r", prefix+"in")
	require.Empty(t, runOnS3(t, "ls", prefix))

	bucket := strings.Trim(strings.TrimPrefix(prefix, "s3:"), "/")
	_, err = ceph.Client(t).NewMultipartUpload(t.Context(), bucket, "left", minio.PutObjectOptions{})
	require.NoError(t, err)
	require.Equal(t, "uploads aborted: 0\n", runOnS3(t, "s3", "clean", prefix))
	require.Equal(t, "uploads aborted: 1\n", runOnS3(t, "s3", "clean", "--idle", "0s", prefix))
}

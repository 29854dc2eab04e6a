package s3test

import (
	"os/exec"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// Curl downloads "s3://BUCKET/KEY" with a client that shares no code with the
// driver. The key must need no escaping.
func (s Server) Curl(t testing.TB, name string) []byte {
	t.Helper()
	var complaint strings.Builder
	cmd := exec.CommandContext(t.Context(), "curl", "--disable", "--silent", "--show-error", "--fail", "--noproxy", "*",
		"--aws-sigv4", "aws:amz:"+Region+":s3", "--user", s.AccessKey+":"+s.SecretKey,
		"--header", "x-amz-content-sha256: UNSIGNED-PAYLOAD", s.URL+"/"+strings.TrimPrefix(name, "s3://"))
	cmd.Stderr = &complaint
	data, err := cmd.Output()
	require.NoError(t, err, complaint.String())
	return data
}

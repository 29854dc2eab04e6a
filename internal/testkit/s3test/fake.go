package s3test

import (
	"net/http/httptest"
	"testing"

	"github.com/johannesboyne/gofakes3"
	"github.com/johannesboyne/gofakes3/backend/s3mem"
)

// Fake starts gofakes3, which keeps objects in memory until the test ends. It
// checks neither signatures nor the sizes of parts, and cannot copy a part.
func Fake(t testing.TB) Server {
	server := httptest.NewServer(gofakes3.New(s3mem.New()).Server())
	t.Cleanup(server.Close)
	return Server{URL: server.URL, AccessKey: "access", SecretKey: "secret"}
}

package s3

import (
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/stretchr/testify/require"
)

func FuzzReply(f *testing.F) {
	for _, text := range []string{"", "<ListBucketResult/>", "<?xml version=\"1.0\"?>\n <Error><Code>SlowDown</Code></Error>", "<Error>", "<html>"} {
		f.Add([]byte(text))
	}
	listing := httptest.NewRequest(http.MethodGet, "/bucket?list-type=2", nil)
	f.Fuzz(func(t *testing.T, body []byte) {
		if checkSuccess(listing, http.StatusOK, body) == nil {
			require.Contains(t, string(body), "ListBucketResult")
		}
	})
}

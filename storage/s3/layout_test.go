package s3

import (
	"encoding/json"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestLayoutsKeepToTheLimitsOfS3(t *testing.T) {
	for _, hint := range []int64{-1, 0, 1, 7000 << 23, 7000<<23 + 1, 1 << 40, 5 << 40, 1<<63 - 1} {
		l := layoutFor(hint)
		require.EqualValues(t, int64(5<<40), l.limit())
		require.Equal(t, int64(l), l.size(l.index(min(max(hint, 1), 5<<40)-1)), "parts are equal up to the hint")
		for i := range int64(10_000) {
			from, to := l.start(i), l.start(i+1)
			if to-from < 5<<20 || to-from > 5<<30 || from%pageSize != 0 || l.index(from) != i || l.index(to-1) != i {
				t.Fatalf("with the hint %d, part %d is [%d, %d)", hint, i, from, to)
			}
		}
	}
}

func FuzzReceipt(f *testing.F) {
	start := appendRecord(nil, uploadRecord, 0, []byte("id"))
	f.Add(appendRecord(appendRecord(start, partRecord, 3, []byte("etag")), dataRecord, pageSize-1, []byte("abc")))
	f.Add(appendRecord(nil, dataRecord, 0, []byte("abc")))
	f.Fuzz(func(t *testing.T, receipt []byte) {
		file := newFile(object{}, owner, version{}, layoutFor(0))
		defer file.spool.close()
		file.upload.id = "id"
		if err := file.Accept(t.Context(), receipt); err != nil {
			require.False(t, file.changed, "a receipt that is refused changes nothing")
		}
		require.LessOrEqual(t, file.size, int64(maxObject))
	})
}

func FuzzTicket(f *testing.F) {
	good, err := json.Marshal(ticket{protocol, "bucket/key", "id", 8 << 20})
	require.NoError(f, err)
	f.Add(good)
	f.Add([]byte(`{"Protocol":2}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		if got, err := parseTicket(data, "bucket/key"); err == nil {
			require.GreaterOrEqual(t, layout(got.Unit).size(0), int64(5<<20))
		}
	})
}

func FuzzPath(f *testing.F) {
	for _, path := range []string{"", "bucket", "bucket/a/b", "/a", "a:1/b", "bucket/\xff"} {
		f.Add(path)
	}
	f.Fuzz(func(t *testing.T, path string) {
		if bucket, key, err := splitPath(path); err == nil {
			require.Contains(t, []string{path, path + "/"}, bucket+"/"+key)
		}
	})
}

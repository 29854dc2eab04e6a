package s3_test

import (
	"bytes"
	"context"
	"io"
	"math/rand/v2"
	"testing"

	"github.com/minio/minio-go/v7"
	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/testkit/s3test"
	"github.com/collio/collio/storage"
	"github.com/collio/collio/storage/s3"
)

// rig is a bucket that the driver reaches through a proxy, and the test directly.
type rig struct {
	*require.Assertions
	*s3test.Proxy
	t              testing.TB
	ctx            context.Context
	direct         *minio.Core
	bucket, prefix string
	part           int
}

func newRig(t testing.TB, server s3test.Server, part int) *rig {
	s3.SetPartSize(t, int64(part))
	r := &rig{Assertions: require.New(t), t: t, ctx: t.Context(), direct: server.Client(t), bucket: server.Bucket(t), part: part}
	r.Proxy, r.prefix = server.Proxy(t), "s3://"+r.bucket+"/"
	r.Setenv(t)
	return r
}

func fake(t testing.TB) *rig { return newRig(t, s3test.Fake(t), 2*s3.PageSize) }

var (
	reading  = storage.Options{Read: true}
	creating = storage.Options{Read: true, Write: true, Create: true}
)

func (r *rig) open(key string, o storage.Options) storage.Joint {
	r.t.Helper()
	f, err := storage.Open(r.ctx, r.prefix+key, o)
	r.NoError(err)
	joint := f.(storage.Joint)
	r.t.Cleanup(func() { _ = joint.Discard(context.Background()) }) // most are closed by then
	return joint
}

func (r *rig) helper(key string, owner storage.Joint) storage.Joint {
	r.t.Helper()
	ticket, err := owner.Ticket(r.ctx)
	r.NoError(err)
	return r.open(key, storage.Options{Write: true, Ticket: ticket})
}

func (r *rig) drain(helper, owner storage.Joint) {
	r.t.Helper()
	for {
		receipt, err := helper.Receipt(r.ctx)
		r.NoError(err)
		if len(receipt) == 0 {
			return
		}
		r.Less(len(receipt), 16<<20)
		r.NoError(owner.Accept(r.ctx, receipt))
	}
}

func at(offset int, data []byte) storage.IOD {
	return storage.IOD{Memory: [][]byte{data}, File: []storage.Extent{{Offset: int64(offset), Length: int64(len(data))}}}
}

func (r *rig) write(f storage.File, offset int, data []byte) {
	r.t.Helper()
	_, err := f.WriteList(r.ctx, at(offset, data))
	r.NoError(err)
}

func (r *rig) read(f storage.File, offset, length int) []byte {
	r.t.Helper()
	data := bytes.Repeat([]byte{0xAA}, length)
	got, err := f.ReadList(r.ctx, at(offset, data))
	r.NoError(err)
	return data[:got.Moved]
}

// put stores an object without the driver.
func (r *rig) put(key string, data []byte) {
	r.t.Helper()
	_, err := r.direct.PutObject(r.ctx, r.bucket, key, bytes.NewReader(data), int64(len(data)), "", "", minio.PutObjectOptions{
		DisableContentSha256: true, ContentType: "application/x-field", UserMetadata: map[string]string{"Run": "7"},
	})
	r.NoError(err)
}

// holds checks an object without the driver.
func (r *rig) holds(key string, want []byte) {
	r.t.Helper()
	body, _, _, err := r.direct.GetObject(r.ctx, r.bucket, key, minio.GetObjectOptions{})
	r.NoError(err)
	defer body.Close()
	got, err := io.ReadAll(body)
	r.NoError(err)
	r.same(want, got)
}

func (r *rig) same(want, got []byte) {
	r.t.Helper()
	r.Equal(len(want), len(got), "length")
	r.True(bytes.Equal(want, got), "the bytes differ")
}

// uploads returns the keys that have unfinished uploads.
func (r *rig) uploads() (keys []string) {
	r.t.Helper()
	list, err := r.direct.ListMultipartUploads(r.ctx, r.bucket, "", "", "", "", 1000)
	if minio.ToErrorResponse(err).Code != "NoSuchUpload" { // gofakes3's answer before the first
		r.NoError(err)
	}
	for _, u := range list.Uploads {
		keys = append(keys, u.Key)
	}
	return keys
}

func noise(seed uint64, n int) []byte {
	data := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{byte(seed), byte(seed >> 8), byte(seed >> 16)}).Read(data) // never fails
	return data
}

func (r *rig) names(dir string) (names []string, err error) {
	for info, err := range storage.List(r.ctx, r.prefix+dir) {
		if err != nil {
			return names, err
		}
		if info.Mode.IsDir() {
			info.Name += "/"
		}
		names = append(names, info.Name)
	}
	return names, nil
}

//go:build clients

package s3_test

import (
	"io/fs"
	"testing"

	"github.com/collio/collio/internal/testkit/s3test"
	"github.com/collio/collio/storage"
	"github.com/collio/collio/storage/s3"
	"github.com/collio/collio/storage/storagetest"
)

// ceph uses the smallest part that S3 allows, which Ceph enforces.
func ceph(t *testing.T) *rig { return newRig(t, s3test.Ceph(t), 5<<20) }

func TestCephConformance(t *testing.T) {
	server := s3test.Ceph(t)
	storagetest.Run(t, func(t *testing.T) string { return server.Use(t) }, storagetest.MaxSize(64<<20))
}

func TestCephBehaviours(t *testing.T) {
	for name, run := range behaviours {
		t.Run(name, func(t *testing.T) { run(ceph(t)) })
	}
}

func TestCephHistory(t *testing.T) { history(ceph(t), 1, 20) }

func TestCephCopiesWhatIsUnchanged(t *testing.T) {
	r := ceph(t)
	data := noise(1, 4*r.part+100)
	r.put("a b+c", data)
	f := r.open("a b+c", creating)
	copy(data[2*r.part+5:], "patch")
	r.write(f, 2*r.part+5, []byte("patch"))
	r.NoError(f.Close(r.ctx))
	counts := r.Counts()
	r.Equal([]int{2, 1, 1}, []int{counts["UploadPartCopy"], counts["GetObject"], counts["UploadPart"]})
	r.holds("a b+c", data)

	s3.SetLargestCopy(t, int64(2*r.part))
	r.NoError(storage.Copy(r.ctx, r.prefix+"a b+c", r.prefix+"copy", storage.Options{}))
	counts = r.Counts()
	r.Equal([]int{3, 0, 0}, []int{counts["UploadPartCopy"], counts["GetObject"], counts["UploadPart"]})
	r.holds("copy", data)
}

func TestCephRefusesWrongKeys(t *testing.T) {
	r := ceph(t)
	t.Setenv("AWS_SECRET_ACCESS_KEY", "mistyped")
	_, err := storage.Open(r.ctx, r.prefix+"a", creating)
	r.ErrorIs(err, fs.ErrPermission)
	r.Equal(map[string]int{"HeadObject": 1}, r.Counts())
}

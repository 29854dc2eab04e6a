package s3_test

import (
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/minio/minio-go/v7"
	"golang.org/x/sync/errgroup"

	"github.com/collio/collio/internal/testkit/s3test"
	"github.com/collio/collio/storage"
	"github.com/collio/collio/storage/s3"
	"github.com/collio/collio/storage/storagetest"
)

func TestConformance(t *testing.T) {
	s3.SetPartSize(t, s3.PageSize*2)
	server := s3test.Fake(t)
	storagetest.Run(t, func(t *testing.T) string { return server.Use(t) }, storagetest.MaxSize(64<<20))
}

// behaviours hold on every server.
var behaviours = map[string]func(*rig){
	"Requests": requests, "Helpers": helpers, "Contest": contest, "Rivals": rivals, "Pinned": pinned,
	"Drafts": drafts, "Listing": listing, "Stale": stale, "Missing": missing, "LostAnswer": lostAnswer,
	"ReadAhead": readAhead, "Locks": locks, "AwkwardKeys": awkwardKeys, "OddMetadata": oddMetadata, "EarlyVersion": earlyVersion,
}

func TestBehaviours(t *testing.T) {
	for name, run := range behaviours {
		t.Run(name, func(t *testing.T) { run(fake(t)) })
	}
}

func TestHistories(t *testing.T) {
	s3.SetResidentPages(t, 3)
	for seed := range uint64(3) {
		t.Run(fmt.Sprint("seed", seed), func(t *testing.T) { history(newRig(t, s3test.Fake(t), s3.PageSize), seed, 50) })
	}
}

// history replays calls that fall on and around the edges of parts, by an owner
// and its helpers, against a byte slice.
func history(r *rig, seed uint64, steps int) {
	random := rand.New(rand.NewPCG(seed, 1))
	place := func(parts int) int {
		return max(random.IntN(parts)*r.part+[]int{0, 0, 0, 1, -1, random.IntN(r.part)}[random.IntN(6)], 0)
	}
	var model []byte
	grow := func(size int) { model = append(model, make([]byte, max(size-len(model), 0))...) }
	f := r.open("a", creating)
	for range steps {
		offset, length := place(4), place(3)
		switch choice := random.IntN(10); choice {
		case 0:
			r.NoError(f.Truncate(r.ctx, int64(offset)))
			grow(offset)
			model = model[:offset]
		case 1:
			r.NoError(f.Sync(r.ctx))
			r.holds("a", model)
		case 2, 3:
			r.same(model[min(offset, len(model)):min(offset+length, len(model))], r.read(f, offset, length))
		default:
			writer, data := f, noise(random.Uint64(), length+1-min(length, 1))
			if choice > 6 {
				writer = r.helper("a", f)
			}
			cut := random.IntN(len(data)) * random.IntN(2)
			r.write(writer, offset+cut, data[cut:])
			r.write(writer, offset, data[:cut])
			if writer != f {
				r.drain(writer, f)
			}
			grow(offset + len(data))
			copy(model[offset:], data)
		}
	}
	r.NoError(f.Close(r.ctx))
	r.holds("a", model)
	r.Empty(r.uploads())
}

func requests(r *rig) {
	f := r.open("small", creating)
	for i := range 100 {
		r.write(f, i, []byte{'x'})
	}
	r.NoError(f.Close(r.ctx))
	r.Equal(map[string]int{"HeadObject": 1, "HeadBucket": 1, "PutObject": 1}, r.Counts())

	data := noise(1, 3*r.part+10)
	f = r.open("a", creating)
	r.write(f, 0, data)
	r.Equal(map[string]int{"HeadObject": 1, "ListMultipartUploads": 1, "CreateMultipartUpload": 1, "UploadPart": 2}, r.Counts())
	r.write(f, 3, data[3:9]) // a header, written last
	r.same(data[:20], r.read(f, 0, 20))
	r.Empty(r.Counts())
	r.NoError(f.Close(r.ctx))
	counts := r.Counts()
	delete(counts, "HeadObject")
	r.Equal(map[string]int{"UploadPart": 2, "CompleteMultipartUpload": 1}, counts)
	r.holds("a", data)

	var strided storage.IOD
	var want []byte
	for i := 999; i >= 0; i-- {
		strided.File, want = append(strided.File, storage.Extent{Offset: int64(100 * i), Length: 2}), append(want, data[100*i:][:2]...)
	}
	strided.Memory = [][]byte{make([]byte, len(want))}
	_, err := r.open("a", reading).ReadList(r.ctx, strided)
	r.NoError(err)
	r.same(want, strided.Memory[0])
	r.Equal(map[string]int{"HeadObject": 1, "GetObject": 1}, r.Counts())
}

// helpers write at once, each a range whose edges are inside parts.
func helpers(r *rig) {
	const n = 3
	data, owner := noise(2, n*(2*r.part-7)), r.open("a", creating)
	var group errgroup.Group
	var all []storage.Joint
	for i := range n {
		helper, share := r.helper("a", owner), len(data)/n
		all = append(all, helper)
		group.Go(func() error {
			_, err := helper.WriteList(r.ctx, at(i*share, data[i*share:][:share]))
			return err
		})
	}
	r.NoError(group.Wait())
	r.Equal(2, r.Counts()["UploadPart"])
	for _, helper := range all {
		r.drain(helper, owner)
		r.NoError(helper.Close(r.ctx))
	}
	r.NoError(owner.Close(r.ctx))
	r.Equal(4, r.Counts()["UploadPart"], "no part is sent twice")
	r.holds("a", data)
}

// contest has two helpers send one part, and hand over in the other order.
func contest(r *rig) {
	owner := r.open("a", creating)
	first, second := r.helper("a", owner), r.helper("a", owner)
	r.write(first, r.part, noise(1, r.part))
	r.write(second, r.part, noise(2, r.part))
	r.drain(second, owner)
	r.drain(first, owner)
	r.NoError(owner.Sync(r.ctx))
	r.holds("a", append(make([]byte, r.part), noise(2, r.part)...))

	r.write(first, 0, []byte("late"))
	receipt, err := first.Receipt(r.ctx)
	r.NoError(err)
	r.ErrorContains(owner.Accept(r.ctx, receipt), "not for the version")
}

// rivals never lose the version that was published first.
func rivals(r *rig) {
	for _, size := range []int{10, 2 * r.part} {
		for _, existed := range []bool{false, true} {
			key := fmt.Sprint(size, existed)
			if existed {
				r.put(key, []byte("old"))
			}
			f := r.open(key, creating)
			r.write(f, 0, noise(3, size))
			r.put(key, []byte("rival"))
			r.ErrorIs(f.Sync(r.ctx), syscall.ESTALE, key)
			r.ErrorIs(f.Close(r.ctx), syscall.ESTALE, key)
			r.holds(key, []byte("rival"))
		}
	}
	r.Empty(r.uploads())
}

func pinned(r *rig) {
	r.put("a", []byte("first"))
	f := r.open("a", reading)
	r.put("a", []byte("second"))
	_, err := f.ReadList(r.ctx, at(0, make([]byte, 3)))
	r.ErrorIs(err, syscall.ESTALE)
	r.NoError(f.Sync(r.ctx))
	r.Equal("second", string(r.read(f, 0, 99)))

	f = r.open("a", creating)
	r.write(f, 0, []byte("S"))
	r.NoError(f.Close(r.ctx))
	info, err := r.direct.StatObject(r.ctx, r.bucket, "a", minio.StatObjectOptions{})
	r.NoError(err)
	r.Equal([]string{"application/x-field", "7"}, []string{info.ContentType, info.UserMetadata["Run"]}, "a rewrite keeps the headers")
}

func drafts(r *rig) {
	r.put("a", []byte("old"))
	data := noise(4, 2*r.part+1)
	start := func() storage.DraftFile {
		d, err := storage.Draft(r.ctx, r.prefix+"a", storage.Options{})
		r.NoError(err)
		r.write(d, 0, data)
		r.NoError(d.Sync(r.ctx))
		return d
	}
	d := start()
	_, err := d.ReadList(r.ctx, at(r.part, make([]byte, 1)))
	r.ErrorIs(err, errors.ErrUnsupported)
	r.write(d, r.part, []byte("patch"))
	r.ErrorIs(d.Publish(r.ctx), errors.ErrUnsupported)
	r.NoError(d.Close(r.ctx))
	r.holds("a", []byte("old"))
	r.Empty(r.uploads())

	d = start()
	r.NoError(d.Publish(r.ctx))
	r.NoError(d.Close(r.ctx))
	r.holds("a", data)
}

func listing(r *rig) {
	s3.SetPageEntries(r.t, 3)
	want := []string{"a b", "a+b", "f0", "f1", "f2", "f3", "größe", "sub/", "top/"}
	for _, name := range want {
		if strings.HasSuffix(name, "/") {
			name += "inner"
		}
		r.put("d/"+name, []byte("x"))
	}
	r.put("d2", []byte("x"))
	names, err := r.names("d")
	r.NoError(err)
	r.ElementsMatch(want, names)
	r.GreaterOrEqual(r.Counts()["ListObjectsV2"], 3)

	r.put("d/../escape", []byte("x"))
	names, err = r.names("d")
	r.ErrorContains(err, `"d/../"`)
	r.ElementsMatch(want, names)
	r.NoError(storage.Remove(r.ctx, r.prefix+"d/../escape"))

	_, err = r.names("d2")
	r.ErrorIs(err, syscall.ENOTDIR)
	r.ErrorIs(storage.RemoveDir(r.ctx, r.prefix+"d"), syscall.ENOTEMPTY)
	r.ErrorIs(storage.Remove(r.ctx, r.prefix+"d"), syscall.EISDIR)
}

func stale(r *rig) {
	for _, key := range []string{"runs/a", "runs/b", "other"} {
		r.write(r.open(key, creating), r.part, noise(5, r.part))
	}
	r.put("runs/done", []byte("kept"))
	n, err := s3.AbortStale(r.ctx, r.prefix, time.Hour)
	r.NoError(err)
	r.Zero(n)
	time.Sleep(5 * time.Millisecond) // servers keep milliseconds
	n, err = s3.AbortStale(r.ctx, r.prefix+"runs/", 0)
	r.NoError(err)
	r.Equal(2, n)
	r.Equal([]string{"other"}, r.uploads())
	r.holds("runs/done", []byte("kept"))
}

func missing(r *rig) {
	_, err := storage.Open(r.ctx, "s3://no-such-bucket/a", creating)
	r.ErrorIs(err, fs.ErrNotExist)
	r.ErrorContains(err, "no such bucket")
	r.Counts()
	for name, want := range map[string]error{
		"s3://": fs.ErrInvalid, "s3:///a": fs.ErrInvalid, "s3://host:9000/a": fs.ErrInvalid, r.prefix + "\xff": fs.ErrInvalid,
		r.prefix: syscall.EISDIR, r.prefix + "a/": syscall.EISDIR, r.prefix + strings.Repeat("k", 1025): syscall.ENAMETOOLONG,
	} {
		_, err := storage.Open(r.ctx, name, creating)
		r.ErrorIs(err, want, "%q", name)
	}
	r.Empty(r.Counts())

	f := r.open("sparse", creating)
	_, err = f.WriteList(r.ctx, at(5<<40, []byte("x")))
	r.ErrorIs(err, syscall.EFBIG)
	r.write(f, 65<<30, []byte("x"))
	r.ErrorIs(f.Close(r.ctx), syscall.EFBIG)
}

func TestLargePartsStream(t *testing.T) {
	r := fake(t)
	s3.SetResidentPages(t, 2)
	s3.SetBufferSize(t, int64(r.part))
	f := r.open("a", storage.Options{Write: true, Create: true, SizeHint: 7000 * int64(r.part+1)})
	part := int(f.Traits().BlockSize)
	r.Greater(part, r.part)
	data := noise(6, 2*part+5)
	for i, piece := range slices.Collect(slices.Chunk(data, 1<<15)) {
		r.write(f, i<<15, piece)
	}
	r.NoError(f.Close(r.ctx))
	r.Equal(3, r.Counts()["UploadPart"])
	r.holds("a", data)
}

package superfile

import (
	"archive/tar"
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/collio/collio/internal/hsm/hsmtest"
	"github.com/collio/collio/internal/ionode"
	"github.com/collio/collio/internal/ionode/ionodetest"
	"github.com/collio/collio/internal/testkit/faulty"
	"github.com/collio/collio/storage"
	_ "github.com/collio/collio/storage/hsm"
)

var (
	before = map[string]string{"a": "first", "b": strings.Repeat("b", 900)}
	added  = map[string]string{longName: strings.Repeat("n", 3000), "a": "second", "z": ""}
)

func after() map[string]string {
	both := maps.Clone(before)
	maps.Copy(both, added)
	return both
}

func sourcesOf(files map[string]string) Sources {
	var list []Source
	for _, name := range slices.Sorted(maps.Keys(files)) {
		list = append(list, Bytes(name, []byte(files[name])))
	}
	return List(list...)
}

// asTar reads an archive as tar does, up to the first block of zeros.
func asTar(t *testing.T, data []byte) map[string]string {
	files, rest := map[string]string{}, bytes.NewReader(data)
	for r := tar.NewReader(rest); !isZero(data[roundUp(rest.Size()-int64(rest.Len())):][:block]); {
		h, err := r.Next()
		require.NoError(t, err)
		content, err := io.ReadAll(r)
		require.NoError(t, err)
		files[h.Name] = string(content)
	}
	return files
}

// filmed keeps the file as it was at each Sync, and after each change since.
type filmed struct {
	storage.File
	snapshot func() []byte
	epochs   [][][]byte
}

func (f *filmed) record() {
	last := &f.epochs[len(f.epochs)-1]
	*last = append(*last, f.snapshot())
}

func (f *filmed) WriteList(ctx context.Context, d storage.IOD) (storage.IOR, error) {
	defer f.record()
	return f.File.WriteList(ctx, d)
}

func (f *filmed) Truncate(ctx context.Context, size int64) error {
	defer f.record()
	return f.File.Truncate(ctx, size)
}

func (f *filmed) Sync(context.Context) error {
	f.epochs = append(f.epochs, [][]byte{f.snapshot()})
	return nil
}

// At a power cut the file's size, and each sector, may be as it was at any time since the last Sync.
func TestPowerCutDuringAppend(t *testing.T) {
	name := create(t, "a.tar", sourcesOf(before))
	f, err := storage.Open(t.Context(), name, storage.Options{Read: true, Write: true})
	require.NoError(t, err)
	defer f.Close(t.Context())
	film := &filmed{File: f, snapshot: func() []byte { return readFile(t, name) }}
	require.NoError(t, film.Sync(t.Context()))
	a, err := load(t.Context(), name, film, int64(len(film.snapshot())), Options{})
	require.NoError(t, err)
	require.NoError(t, a.extend(t.Context(), sourcesOf(added)))
	require.Len(t, film.epochs[len(film.epochs)-1], 1, "the last change is synced")

	r, outcomes := rand.New(rand.NewPCG(1, 2)), map[int]int{}
	for epoch, states := range film.epochs {
		for range 25 {
			disk := make([]byte, len(states[r.IntN(len(states))]))
			for sector := 0; sector < len(disk); sector += block {
				if state := states[r.IntN(len(states))]; sector < len(state) {
					copy(disk[sector:], state[sector:sector+block])
				}
			}
			const cut = "mem://cut.tar"
			survivor, err := storage.Open(t.Context(), cut, storage.Options{Write: true, Create: true})
			require.NoError(t, err)
			require.NoError(t, inTurn(t.Context(), nil, truncate(survivor, 0), write(survivor, disk, 0), survivor.Close))

			got := contents(t, cut)
			require.Equal(t, asTar(t, disk), got)
			if outcomes[len(got)]++; !maps.Equal(got, before) || epoch == len(film.epochs)-1 {
				require.Equal(t, after(), got)
			}
			require.NoError(t, Append(t.Context(), cut, storage.Options{}, List(Bytes("later", []byte("ok")))))
			got["later"] = "ok"
			require.Equal(t, got, contents(t, cut))
		}
	}
	assert.Len(t, outcomes, 2)
}

func TestFailedAppendKeepsTheArchive(t *testing.T) {
	for n := 1; ; n++ {
		name, driver := create(t, "a.tar", sourcesOf(before)), faulty.New()
		driver.Inject(faulty.Nth(n, faulty.Read, faulty.Write, faulty.Sync, faulty.Truncate), faulty.Fail(syscall.ENOSPC))
		err := Append(t.Context(), driver.Name(name), storage.Options{}, sourcesOf(added))
		require.Zero(t, driver.OpenFiles())
		got := contents(t, name)
		if driver.Injected() == 0 {
			require.NoError(t, err)
			require.Equal(t, after(), got)
			return
		}
		require.ErrorIs(t, err, syscall.ENOSPC)
		require.Contains(t, []map[string]string{before, after()}, got)
	}
}

// To this process the two names are different archives, so only the storage's locks keep order.
func TestAppendsTakeTurns(t *testing.T) {
	t.Run("ionode", func(t *testing.T) {
		nodes := ionodetest.Start(t, 2, ionode.Config{}).Nodes
		appendTogether(t, "ionode://"+nodes[0].Address+"/a.tar", "ionode://"+nodes[1].Address+"/a.tar")
	})
	t.Run("hsm", func(t *testing.T) {
		service := hsmtest.Start(t, hsmtest.Options{Simulated: true})
		service.Setenv()
		require.NoError(t, storage.Symlink(t.Context(), ".", service.Prefix+"here"))
		appendTogether(t, service.Prefix+"a.tar", service.Prefix+"here/a.tar")
	})
}

func appendTogether(t *testing.T, names ...string) {
	want := map[string]string{}
	var group errgroup.Group
	for i := range 12 {
		member := fmt.Sprint(i)
		want[member] = member
		group.Go(func() error {
			return Append(t.Context(), names[i%2], storage.Options{}, List(Bytes(member, []byte(member))))
		})
	}
	require.NoError(t, group.Wait())
	assert.Equal(t, want, contents(t, names[0]))
	assert.Equal(t, want, asTar(t, open(t, names[1], Whole).data))
}

func TestAppendWaitsForAnotherProcess(t *testing.T) {
	name := create(t, "a.tar", sourcesOf(before))
	other, err := os.Open(name)
	require.NoError(t, err)
	require.NoError(t, syscall.Flock(int(other.Fd()), syscall.LOCK_EX))
	ctx, cancel := context.WithTimeout(t.Context(), 30*time.Millisecond)
	defer cancel()
	require.ErrorIs(t, Append(ctx, name, storage.Options{}, sourcesOf(added)), context.DeadlineExceeded)
	require.NoError(t, other.Close())
	require.NoError(t, Append(t.Context(), name, storage.Options{}, sourcesOf(added)))
	assert.Equal(t, after(), contents(t, name))
}

// On an SMB mount a flock refuses I/O through any other open file, so an append's
// handle must be the one that holds it. Then the lock lasts as long as the handle.
func TestTheHandleOfAnAppendHoldsItsLock(t *testing.T) {
	name := create(t, "a.tar", sample())
	lock, err := os.OpenFile(name, os.O_RDWR, 0)
	require.NoError(t, err)
	require.NoError(t, flock(t.Context(), lock))
	f, err := reopen(t.Context(), lock, storage.Options{Read: true, Write: true})
	require.NoError(t, cmp.Or(err, lock.Close()))

	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
	defer cancel()
	require.ErrorIs(t, Append(ctx, name, storage.Options{}, sourcesOf(added)), context.DeadlineExceeded)
	require.NoError(t, f.Close(t.Context()))
	require.NoError(t, Append(t.Context(), name, storage.Options{}, sourcesOf(added)))
}

func FuzzReceipt(f *testing.F) {
	helper := new(file)
	helper.note([]byte("data"), 7)
	f.Add(helper.receipts[0])
	f.Fuzz(func(t *testing.T, receipt []byte) {
		if d, err := parseReceipt(receipt); err == nil {
			total, err := d.Check()
			require.NoError(t, err)
			require.Len(t, receipt, int(total)+writeHeader*len(d.File))
		}
	})
}

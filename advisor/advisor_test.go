package advisor

import (
	"context"
	"database/sql"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/advisor/catalogue"
	"github.com/collio/collio/internal/advisor/cost"
	"github.com/collio/collio/internal/advisor/spread"
	"github.com/collio/collio/internal/hints"
	"github.com/collio/collio/mpiio"
	"github.com/collio/collio/transport"
)

// fresh gives the test a catalogue's path and an advisor of its own.
func fresh(t *testing.T, wait time.Duration) string {
	path := filepath.Join(t.TempDir(), "catalogue.db")
	t.Setenv(catalogue.Variable, path)
	hints.RegisterAdvisor((&desk{lookUp: lookUp, patience: wait}).answer)
	t.Cleanup(func() { hints.RegisterAdvisor((&desk{lookUp: lookUp, patience: time.Minute}).answer) })
	return path
}

func filled(t *testing.T) *catalogue.Catalogue {
	c, err := catalogue.Open(t.Context(), true)
	require.NoError(t, err)
	t.Cleanup(func() { c.Close() })
	require.NoError(t, c.PutBackend(t.Context(), catalogue.Backend{Key: "mem://", Model: cost.Published()}))
	return c
}

// write has four ranks write a file with advice, and returns the hints in force.
func write(t *testing.T, name string, given mpiio.Hints) (inForce mpiio.Hints) {
	given["collio_advise"] = "enable"
	require.NoError(t, transport.Run(t.Context(), 4, func(ctx context.Context, c transport.Comm) error {
		f, err := mpiio.Open(ctx, c, name, mpiio.Create|mpiio.ReadWrite|mpiio.DeleteOnClose, given)
		if err != nil {
			return err
		}
		_, err = f.WriteAtAll(ctx, int64(c.Rank()), mpiio.Slice([]byte{byte(c.Rank())}))
		assert.NoError(t, err)
		assert.NoError(t, f.Sync(ctx))
		got := make([]byte, 4)
		_, err = f.ReadAtAll(ctx, 0, mpiio.Slice(got))
		assert.NoError(t, err)
		if assert.Equal(t, []byte{0, 1, 2, 3}, got); c.Rank() == 3 {
			inForce = f.Hints()
		}
		return f.Close(ctx)
	}))
	return inForce
}

func TestOpenAppliesRecordedAdvice(t *testing.T) {
	fresh(t, time.Minute)
	use := catalogue.Use{Name: "mem://dump-*", Access: "(Block, Block)", Ranks: 4, Writing: true}
	require.NoError(t, filled(t).PutAdvice(t.Context(), use, map[string]string{"cb_nodes": "3", "cb_buffer_size": "640KiB"}))

	got := write(t, "mem://dump-17", mpiio.Hints{})
	assert.Equal(t, "3", got["cb_nodes"])
	assert.Equal(t, "655360", got["cb_buffer_size"])
	assert.Empty(t, got["collio_unused"])

	got = write(t, "mem://dump-18", mpiio.Hints{"cb_nodes": "1", "collio_access_pattern": "block,block"})
	assert.Equal(t, "1", got["cb_nodes"], "the program's own hint wins")
	assert.Equal(t, "655360", got["cb_buffer_size"])
}

func TestOpenFollowsTheCostsAndTheStoragePattern(t *testing.T) {
	fresh(t, time.Minute)
	columns := spread.Pattern{{}, {Kind: spread.Block}}
	require.NoError(t, filled(t).PutDataset(t.Context(), catalogue.Dataset{Name: "mem://columns", Shape: []int{8, 8}, Element: 8, Storage: columns, Access: columns}))

	got := write(t, "mem://rows", mpiio.Hints{"collio_access_pattern": "(*, Block)"})
	assert.Equal(t, "enable", got["romio_cb_write"])
	assert.Equal(t, "4", got["cb_nodes"])

	got = write(t, "mem://columns", mpiio.Hints{})
	assert.Equal(t, "automatic", got["romio_cb_write"])
	assert.Equal(t, cost.Published().Hints(cost.Ranks{Count: 4}, true, false)["collio_read_gap"], got["collio_read_gap"])
}

func TestNoCatalogueStopsIO(t *testing.T) {
	path := fresh(t, time.Minute)
	assert.Contains(t, write(t, "mem://a", mpiio.Hints{})["collio_unused"], "collio calibrate")
	assert.NoFileExists(t, path)
	assert.Contains(t, write(t, "mem://a", mpiio.Hints{"collio_access_pattern": "blok"})["collio_unused"], "is not Block")

	require.NoError(t, os.WriteFile(path, []byte("These are not the pages of a database."), 0o600))
	assert.Contains(t, write(t, "mem://a", mpiio.Hints{})["collio_unused"], "is damaged")

	path = fresh(t, 50*time.Millisecond)
	filled(t)
	holder, err := sql.Open("sqlite", path+"?_txlock=exclusive")
	require.NoError(t, err)
	defer holder.Close()
	tx, err := holder.Begin()
	require.NoError(t, err)
	assert.Contains(t, write(t, "mem://a", mpiio.Hints{})["collio_unused"], "did not answer in time")
	require.NoError(t, tx.Rollback())
}

func TestALookUpThatHangsIsLeftBehindOnce(t *testing.T) {
	started, release := make(chan struct{}, 8), make(chan struct{})
	d := &desk{patience: time.Millisecond, lookUp: func(context.Context, hints.Question) (map[string]string, error) {
		started <- struct{}{}
		<-release
		panic("a bad page")
	}}
	for range 3 {
		_, err := d.answer(t.Context(), hints.Question{})
		require.ErrorIs(t, err, errSlow)
		d.resume = time.Time{}
	}
	<-started
	close(release)
	d.patience = time.Minute
	require.Eventually(t, func() bool {
		_, err := d.answer(t.Context(), hints.Question{})
		return err != nil && err.Error() == "the catalogue could not be read: a bad page"
	}, time.Minute, time.Millisecond)
	assert.Len(t, started, 1)
}

// TestMain keeps the example from the user's own catalogue, and from the clock.
func TestMain(m *testing.M) {
	dir, err := os.MkdirTemp("", "advisor")
	if err == nil {
		defer os.RemoveAll(dir)
		err = os.Setenv(catalogue.Variable, filepath.Join(dir, "catalogue.db"))
	}
	if err != nil {
		panic(err)
	}
	hints.RegisterAdvisor((&desk{lookUp: lookUp, patience: time.Minute}).answer)
	m.Run()
}

package advise

import (
	"context"
	"fmt"

	"github.com/collio/collio/internal/advisor/cost"
	"github.com/collio/collio/internal/advisor/predict"
	"github.com/collio/collio/internal/base/page"
	"github.com/collio/collio/internal/hints"
)

func requests(c predict.Cost) string {
	return page.Count(int64(min(c.Write.Requests+c.Read.Requests+0.5, 1<<62)), "request")
}

// alternatives notes the methods that hints alone do not give, if they would gain much.
func (a *Advice) alternatives(ctx context.Context, c predict.Case) error {
	const much = 1.25
	c.Hints = nil
	advised := a.After.Write + a.After.Read
	for _, other := range []struct {
		method  predict.Method
		applies bool
		how     string
	}{
		{predict.Naive, !c.Independent && c.Ranks.Count > 1, ""},
		{predict.Collective, c.Independent && c.Ranks.Count > 1, "Collective calls, such as MPI_File_write_all,"},
		{predict.Subfile, len(c.Storage) > 1 && !c.Storage.Chunked(), "Keeping the array in chunks (hint collio_subfile_shape, when it is created)"},
		{predict.Superfile, max(c.Writes, c.Reads) > 1, "Keeping the files in one archive (collio pack, hint collio_superfile)"},
	} {
		if !other.applies {
			continue
		}
		price, err := c.Price(ctx, other.method)
		switch gain := price.Seconds() / advised; {
		case err != nil:
			return err
		case other.method == predict.Naive && gain > much:
			a.note("Make collective calls: independent ones, run by run, would take %s, %s times as long.", predict.Time(price.Seconds()), page.Number(gain))
		case other.method != predict.Naive && gain < 1/much:
			a.note("%s would take %s, a further gain of %s times.", other.how, predict.Time(price.Seconds()), page.Number(1/gain))
		}
	}
	return nil
}

// reason says what about the backend speaks for a hint. m may be nil.
func reason(m *cost.Model, key, value string) string {
	size, _ := hints.ParseSize(value) // 0 for a word
	rate := func(width int, size int64) string {
		return page.Bytes(float64(width)*float64(size)/max(m.Read.Request(width, 1, float64(size)), 1e-12)) + "/s"
	}
	switch key {
	case "cb_buffer_size", "ind_rd_buffer_size", "ind_wr_buffer_size":
		return fmt.Sprintf("The smallest read takes %s, and reads of %s go at %s.", predict.Time(m.Read.Request(1, 1, 1)), page.Bytes(size), rate(1, size))
	case "cb_nodes":
		const typical = 1 << 20
		return fmt.Sprintf("Reads of 1 MiB go at %s one by one, and at %s with %d at once.", rate(1, typical), rate(int(size), typical), size)
	case "collio_memory_limit":
		return "The default limit has room for too few stages at once."
	case "collio_read_gap":
		return fmt.Sprintf("One more extent costs as much as reading %s.", page.Bytes(size))
	case "collio_write_gap":
		return fmt.Sprintf("One more extent costs as much as reading and rewriting %s.", page.Bytes(size))
	case "romio_ds_write":
		return "Lists of extents cost less here than rewriting the holes under a lock."
	}
	if value == "disable" {
		return "The ranks do better to read their own data."
	}
	return "Aggregators turn the ranks' pieces into a few large requests."
}

package rehearsal

import (
	"cmp"
	"context"
	"io"
	"strconv"

	"github.com/collio/collio/internal/advisor/cost"
	"github.com/collio/collio/internal/engine/plan"
	"github.com/collio/collio/internal/tools/bench"
	"github.com/collio/collio/storage"
	"github.com/collio/collio/storage/superfile"
)

// What a rehearsal of a superfile holds at most. A larger one is scaled.
const (
	maxMembers = 1 << 14
	maxArchive = 16 << 20
	// maxWhole is the size past which the layer reads an archive as a container.
	maxWhole = 256 << 20
)

// Superfile rehearses one rank's packing of files of a size into an archive,
// and its reading of them all.
func Superfile(ctx context.Context, m *cost.Model, files, size int64) (write, read Outcome, err error) {
	s := newStandIn(m, true)
	defer s.release()
	content := make([]byte, min(size, maxArchive))
	members := make([]superfile.Source, min(files, maxMembers, maxArchive/max(int64(len(content)), 1)))
	for i := range members {
		members[i] = superfile.Bytes(strconv.Itoa(i), content)
	}
	total := float64(files) * float64(size)
	job := &Job{Parts: make([]bench.Part, 1), Independent: true, Scale: max(total/float64(len(members)*len(content)), 1)}
	ctx, name := context.WithValue(ctx, originKey{}, origin{}), s.name("data.tar")

	l := s.begin(job, true, content)
	l.oneFile = true
	if err := superfile.Create(ctx, name, storage.Options{}, superfile.List(members...)); err != nil {
		return write, read, err
	}
	write = l.total(new(plan.Plan))

	l = s.begin(job, false, content)
	l.oneFile = true
	mode := superfile.Whole
	if total > maxWhole {
		mode = superfile.Container
	}
	if err := readMembers(ctx, name, mode, content); err != nil {
		return write, read, err
	}
	read = l.total(new(plan.Plan))
	// The layer copies each byte once, and takes its checksum.
	copying := 2 * total * m.Processor.Byte
	write.Seconds, read.Seconds = write.Seconds+copying, read.Seconds+copying+m.Index
	return write, read, nil
}

func readMembers(ctx context.Context, name string, mode superfile.Mode, buffer []byte) (err error) {
	a, err := superfile.Open(ctx, name, superfile.Options{Mode: mode})
	if err != nil {
		return err
	}
	defer func() { err = cmp.Or(err, a.Close(ctx)) }()
	for member := range a.Members() {
		r, err := a.Content(ctx, member.Name)
		if err != nil {
			return err
		}
		if _, err = io.ReadFull(r, buffer); err != nil {
			return cmp.Or(err, r.Close())
		}
		if err := r.Close(); err != nil {
			return err
		}
	}
	return nil
}

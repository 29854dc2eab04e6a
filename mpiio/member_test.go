package mpiio_test

import (
	"fmt"
	"testing"

	"github.com/collio/collio/internal/testkit/s3test"
	"github.com/collio/collio/mpiio"
	"github.com/collio/collio/mpiio/members"
	"github.com/collio/collio/storage"
	"github.com/collio/collio/storage/superfile"
)

// memberHistory keeps its files in an archive, as a superfile or as a container.
func memberHistory(seed uint64, ranks int, archive string) *history {
	h := newHistory(seed, ranks, historyLength)
	h.archive, h.archiveHint = archive, []string{"collio_container", "collio_superfile"}[seed%2]
	return h
}

func (h *history) members() storage.Driver { return superfile.Driver(h.archive, superfile.Container) }

func (h *history) remove(p *player, file string) error {
	if h.archive != "" {
		return mpiio.Delete(p.ctx, file, mpiio.Hints{h.archiveHint: h.archive})
	}
	return mpiio.Delete(p.ctx, h.nameOf(p, file), nil)
}

func TestRandomHistoriesOfMembers(t *testing.T) {
	for seed := *firstSeed; seed < *firstSeed+*histories/12; seed++ {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			onBothKinds(t, func(c *cluster) { memberHistory(seed, 3, c.path("all.tar")).replay(c) })
		})
	}
}

// replacedMembersAreSeen needs an archive that is no plain path, since the copy
// of such a one is trusted for a while.
func replacedMembersAreSeen(r *rank, archive string) {
	hints := mpiio.Hints{"collio_superfile": archive}
	holds := func(f *mpiio.File, first int) {
		back := make([]int32, 10)
		r.gives(40)(f.ReadAt(r.ctx, 0, mpiio.Slice(back)))
		r.Equal(series(first, 1, 10), back)
	}
	opensAs := func(first int) {
		f := built(mpiio.Open(r.ctx, r.comm, "a", mpiio.ReadOnly, hints))
		holds(f, first)
		r.close(f)
	}
	for round := range 2 {
		f := built(mpiio.Open(r.ctx, r.comm, "a", createMode, hints))
		r.gives(40)(f.WriteAtAll(r.ctx, 0, mpiio.Slice(series(round, 1, 10))))
		r.NoError(f.Sync(r.ctx))
		holds(f, round)
		r.barrier()
		r.gives(40)(f.WriteAtAll(r.ctx, 0, mpiio.Slice(series(round+10, 1, 10))))
		r.close(f)
		opensAs(round + 10)
	}
	r.NoError(members.Append(r.ctx, r.comm, archive, storage.Options{}, members.File{Name: "a", Data: counting(20, 10)}))
	opensAs(20)
}

// eachRankAddsAMember opens a file on each rank alone, all at once.
func eachRankAddsAMember(r *rank, archive string) {
	hints, alone := mpiio.Hints{"collio_container": archive}, r.within(r.id, 0).comm
	f := built(mpiio.Open(r.ctx, alone, fmt.Sprint("rank", r.id), createMode, hints))
	r.gives(40)(f.Write(r.ctx, mpiio.Slice(series(r.id, 1, 10))))
	r.close(f)
	r.barrier()
	for other := range r.size {
		f, back := built(mpiio.Open(r.ctx, alone, fmt.Sprint("rank", other), mpiio.ReadOnly, hints)), make([]int32, 10)
		r.gives(40)(f.Read(r.ctx, mpiio.Slice(back)))
		r.Equal(series(other, 1, 10), back)
		r.close(f)
	}
}

func TestMembersOfAnObject(t *testing.T) {
	prefix := s3test.Fake(t).Use(t)
	newCluster(t, layouts[2], t.TempDir()).run(3, func(r *rank) {
		replacedMembersAreSeen(r, prefix+"a.tar")
		eachRankAddsAMember(r, prefix+"b.tar")
	})
}

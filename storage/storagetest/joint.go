package storagetest

import (
	"bytes"
	"io/fs"
	"math/rand/v2"

	"github.com/collio/collio/storage"
)

// joint returns f as a joint file, or skips the test.
func (s *suite) joint(f storage.File) storage.Joint {
	j, ok := f.(storage.Joint)
	if !ok {
		s.t.Skip("the driver's files change in place")
	}
	return j
}

func (s *suite) versions() {
	f := s.joint(s.create("a", "first"))
	reader := s.open("a", readOnly)
	s.write(f, whole([]byte("second"), 0))
	s.Equal("second", s.content(f))
	s.Equal("first", s.stored("a"), "nothing shows before it is published")

	s.NoError(f.Sync(s.ctx))
	s.Equal("second", s.stored("a"))
	s.NoError(reader.Sync(s.ctx))
	s.Equal("second", s.content(reader), "Sync moves a reader to the latest version")

	s.NoError(f.Truncate(s.ctx, 2))
	s.write(f, whole([]byte("lost"), 4))
	s.NoError(f.Discard(s.ctx))
	s.refuses(s.ctx, f, fs.ErrClosed)
	s.Equal("second", s.stored("a"))

	idle, busy := s.open("a", creating), s.open("a", creating)
	s.write(busy, whole([]byte("S"), 0))
	s.NoError(busy.Close(s.ctx))
	s.NoError(idle.Close(s.ctx))
	s.Equal("Second", s.stored("a"), "Close publishes, but only changes")
}

func (s *suite) helper(owner storage.Joint, name string) storage.Joint {
	s.t.Helper()
	ticket, err := owner.Ticket(s.ctx)
	s.NoError(err)
	return s.joint(s.open(name, storage.Options{Write: true, Ticket: ticket}))
}

func (s *suite) handOver(helper, owner storage.Joint) {
	s.t.Helper()
	for {
		receipt, err := helper.Receipt(s.ctx)
		s.NoError(err)
		if len(receipt) == 0 {
			return
		}
		s.NoError(owner.Accept(s.ctx, receipt))
	}
}

// helpers has whole units and leftovers replace each other, in every order.
func (s *suite) helpers() {
	owner := s.joint(s.create("a", "first"))
	block := owner.Traits().BlockSize
	random, model := rand.NewChaCha8([32]byte{}), []byte("first")
	write := func(f storage.File, lo, hi int64) {
		model = append(model, make([]byte, max(hi-int64(len(model)), 0))...)
		_, _ = random.Read(model[lo:hi]) // never fails
		s.write(f, whole(model[lo:hi], lo))
	}
	agrees := func(content, what string) { s.True(bytes.Equal(model, []byte(content)), what) }

	write(owner, block+1, block+2)
	one, two := s.helper(owner, "a"), s.helper(owner, "a")
	write(one, 3, block+block/2)
	write(two, 2*block+1, 3*block+2)
	write(one, block+block/2, 2*block+1)
	s.handOver(two, owner)
	s.handOver(one, owner)
	s.EqualValues(len(model), s.size(owner))
	write(two, 2*block-1, 2*block+3)
	s.handOver(two, owner)
	write(owner, block, block+1)
	s.Error(owner.Accept(s.ctx, []byte("not a receipt")))
	s.write(one, whole([]byte("in no receipt"), 0))
	s.NoError(one.Close(s.ctx))
	s.Equal("first", s.stored("a"), "helpers publish nothing")
	s.NoError(owner.Sync(s.ctx))
	agrees(s.stored("a"), "the published version differs from the model")

	one = s.helper(owner, "a")
	write(one, 0, block+1)
	s.handOver(one, owner)
	agrees(s.content(owner), "the owner does not read what its helper wrote")
	s.NoError(owner.Sync(s.ctx))

	// A ticket that is the same after a truncation must not bring the old size back.
	before, err := owner.Ticket(s.ctx)
	s.NoError(err)
	one = s.helper(owner, "a")
	write(one, 4*block-1, 4*block)
	s.handOver(one, owner)
	s.NoError(owner.Truncate(s.ctx, 2*block))
	model = model[:2*block]
	if after, err := owner.Ticket(s.ctx); err != nil || !bytes.Equal(before, after) {
		one = s.helper(owner, "a")
	}
	write(one, 0, 1)
	s.handOver(one, owner)
	s.NoError(owner.Sync(s.ctx))
	agrees(s.stored("a"), "the truncated version differs from the model")

	one = s.helper(owner, "a")
	s.write(one, whole(make([]byte, block+1), block))
	s.handOver(one, owner)
	s.NoError(owner.Discard(s.ctx))
	agrees(s.stored("a"), "a version that was discarded shows")

	_, err = storage.Open(s.ctx, s.prefix+"a", storage.Options{Write: true, Ticket: []byte("not a ticket")})
	s.Error(err)
}

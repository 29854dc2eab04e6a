package rehearsal

import (
	"context"
	"io/fs"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/collio/collio/internal/advisor/cost"
	"github.com/collio/collio/storage"
)

const scheme = "rehearsal"

var (
	register = sync.OnceFunc(func() { storage.Register(scheme, driver{}) })
	standIns sync.Map // the first element of a path → *standIn
	lastID   atomic.Int64
)

// standIn takes the place of a backend.
type standIn struct {
	id     string
	model  *cost.Model
	keeps  bool // the data is kept, under mem://
	ledger *ledger
	kept   sync.Map // the names under mem://
}

func newStandIn(m *cost.Model, keeps bool) *standIn {
	register()
	s := &standIn{id: strconv.FormatInt(lastID.Add(1), 10), model: m, keeps: keeps}
	standIns.Store(s.id, s)
	return s
}

func (s *standIn) name(file string) string { return scheme + "://" + s.id + "/" + file }

func (s *standIn) release() {
	standIns.Delete(s.id)
	for name := range s.kept.Range {
		_ = storage.Remove(context.Background(), name.(string)) // it may have gone already
	}
}

func (s *standIn) keep(path string) string {
	name := "mem://" + scheme + "-" + strings.ReplaceAll(path, "/", "-")
	s.kept.Store(name, nil)
	return name
}

type driver struct{}

func find(op, path string) (*standIn, error) {
	id, _, _ := strings.Cut(path, "/")
	s, ok := standIns.Load(id)
	if !ok {
		return nil, &fs.PathError{Op: op, Path: scheme + "://" + path, Err: fs.ErrNotExist}
	}
	return s.(*standIn), nil
}

func (driver) Open(ctx context.Context, path string, o storage.Options) (_ storage.File, err error) {
	s, err := find("open", path)
	if err != nil {
		return nil, err
	}
	f := &file{File: blank{}, ledger: s.ledger, traits: s.model.Traits.Storage()}
	f.account = s.ledger.open(ctx, path, o)
	if s.keeps {
		o.Ticket = nil
		if f.File, err = storage.Open(ctx, s.keep(path), o); err != nil {
			return nil, err
		}
	} else if s.ledger.write {
		f.File = blank{empty: true}
	}
	if f.traits.Joint {
		return jointFile{f}, nil
	}
	return f, nil
}

func (d driver) Draft(ctx context.Context, path string, o storage.Options) (storage.DraftFile, error) {
	f, err := d.Open(ctx, path, o)
	if err != nil {
		return nil, err
	}
	return draft{f}, nil
}

// draft costs a create and a sync, as on backends that have drafts of their own.
type draft struct{ storage.File }

func (d draft) Publish(ctx context.Context) error { return d.Sync(ctx) }

func (driver) Remove(ctx context.Context, path string) error {
	s, err := find("remove", path)
	if err != nil || !s.keeps {
		return err
	}
	return storage.Remove(ctx, s.keep(path))
}

func (driver) Rename(ctx context.Context, from, to string) error {
	s, err := find("rename", from)
	if err != nil || !s.keeps {
		return err
	}
	return storage.Rename(ctx, s.keep(from), s.keep(to))
}

func (driver) Nodes(path string) int {
	s, err := find("resolve", path)
	if err != nil {
		return 0
	}
	return s.model.IONodes
}

// file enters each call in the ledger.
type file struct {
	storage.File
	ledger  *ledger
	account *account
	traits  storage.Traits
}

func (f *file) Traits() storage.Traits { return f.traits }

func (f *file) ReadList(ctx context.Context, d storage.IOD) (storage.IOR, error) {
	ior, err := f.File.ReadList(ctx, d)
	f.ledger.request(ctx, f.account, d, ior.Moved, false)
	return ior, err
}

func (f *file) WriteList(ctx context.Context, d storage.IOD) (storage.IOR, error) {
	ior, err := f.File.WriteList(ctx, d)
	f.ledger.request(ctx, f.account, d, ior.Moved, true)
	return ior, err
}

func (f *file) Rewrite(ctx context.Context, p storage.Patch) (bool, error) {
	if done, err := storage.Rewrite(ctx, f.File, p); !done || err != nil {
		return false, err
	}
	size := int64(len(p.Image))
	d := storage.IOD{Memory: [][]byte{p.Image}, File: []storage.Extent{{Offset: p.Offset, Length: size}}}
	f.ledger.request(ctx, f.account, d, size, false)
	f.ledger.request(ctx, f.account, d, size, true)
	return true, nil
}

func (f *file) Sync(context.Context) error {
	f.ledger.sync(f.account)
	return nil
}

func (f *file) Close(ctx context.Context) error {
	f.ledger.close(ctx, f.account)
	return f.File.Close(ctx)
}

// jointFile stands in for a [storage.Joint] whose helpers have nothing left over.
type jointFile struct{ *file }

func (jointFile) Ticket(context.Context) ([]byte, error)  { return []byte(scheme), nil }
func (jointFile) Receipt(context.Context) ([]byte, error) { return nil, nil }
func (jointFile) Accept(context.Context, []byte) error    { return nil }
func (f jointFile) Discard(ctx context.Context) error     { return f.Close(ctx) }

// blank is a file that keeps nothing. Every transfer succeeds, and touches no
// more memory than a look at the file's first bytes needs.
type blank struct{ empty bool }

func (blank) ReadList(_ context.Context, d storage.IOD) (storage.IOR, error) {
	const glance = 64 << 10
	n, err := d.Check()
	if n <= glance && len(d.Memory) == 1 {
		clear(d.Memory[0])
	}
	return storage.IOR{Moved: n}, err
}

func (blank) WriteList(_ context.Context, d storage.IOD) (storage.IOR, error) {
	n, err := d.Check()
	return storage.IOR{Moved: n}, err
}

func (blank) Rewrite(context.Context, storage.Patch) (bool, error) { return true, nil }

func (b blank) Size(context.Context) (int64, error) {
	if b.empty {
		return 0, nil
	}
	return 1 << 60, nil
}

func (blank) Truncate(context.Context, int64) error { return nil }
func (blank) Sync(context.Context) error            { return nil }
func (blank) Close(context.Context) error           { return nil }
func (blank) Traits() storage.Traits                { return storage.Traits{} }

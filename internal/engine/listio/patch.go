package listio

import (
	"context"

	"github.com/collio/collio/storage"
)

// patch is what a read-modify-write puts into its image of the file: a share,
// or the marked bytes of a stage.
type patch struct {
	share  Share
	stage  Stage
	image  []byte
	origin int64
}

func (p *patch) apply() error {
	s := &p.stage
	if s.Cover == nil {
		p.share.Put(p.image, p.origin)
		return nil
	}
	for lo, hi := s.Cover.Next(0); lo < hi; lo, hi = s.Cover.Next(hi) {
		copy(p.image[s.Origin+lo-p.origin:], s.Image[lo:hi])
	}
	return nil
}

// apply asks the driver to carry out w's patch, and reports whether it has.
func (t *Target) apply(ctx context.Context, w *Workspace, pieces int64) (bool, error) {
	if w.applyPatch == nil {
		w.applyPatch = w.patch.apply
	}
	defer func() { w.patch = patch{} }()
	return storage.Rewrite(ctx, t.File, storage.Patch{Offset: w.patch.origin, Image: w.patch.image, Apply: w.applyPatch, Pieces: pieces})
}

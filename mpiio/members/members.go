package members

import (
	"bytes"
	"cmp"
	"context"
	"encoding/gob"
	"fmt"
	"io/fs"

	"github.com/collio/collio/internal/comm/agree"
	"github.com/collio/collio/internal/comm/fabric"
	"github.com/collio/collio/storage"
	_ "github.com/collio/collio/storage/posix" // plain paths, as in mpiio
	"github.com/collio/collio/storage/superfile"
	"github.com/collio/collio/transport"
)

// maxShare bounds what one rank adds in one call.
const maxShare = 1 << 30

// roundSize is what rank 0 takes in at a time, unless one rank has more.
var roundSize int64 = 32 << 20

// File is a member that a rank adds.
type File struct {
	// Name is a clean relative path with slashes.
	Name string
	Data []byte
}

// Append is collective. It adds the files of all ranks to an archive, in rank
// order, as [superfile.Append] does: together and durably, or not at all. A rank
// may give none, or up to 1 GiB. Only rank 0's archive and o are used. Every rank
// gets the same error.
func Append(ctx context.Context, c transport.Comm, archive string, o storage.Options, files ...File) error {
	mine, err := encode(files)
	if err := agree.Error(ctx, c, err); err != nil {
		return err
	}
	// From here a rank that is cancelled stays in step for a while, to say so.
	patient, release := agree.Patient(ctx)
	defer release()
	sizes, err := transport.Allgather(patient, c, []int64{int64(len(mine))})
	if err != nil {
		return err
	}
	if cached, ok := superfile.Driver(archive, superfile.Whole).(interface{ Forget() }); ok {
		defer cached.Forget() // or a rank could go on reading members that rank 0 has replaced
	}
	r := &rounds{group: fabric.Handle(c).Group(), mine: mine, sizes: sizes}
	if c.Rank() == 0 {
		err = superfile.Append(ctx, archive, o, func(yield func(superfile.Source, error) bool) {
			for !r.done() {
				files, err := r.next(patient)
				if err != nil {
					yield(superfile.Source{}, err)
					return
				}
				for _, f := range files {
					if !yield(superfile.Bytes(f.Name, f.Data), nil) {
						return
					}
				}
			}
		})
	}
	for !r.done() { // on rank 0, only after a failure
		_, lost := r.next(patient)
		err = cmp.Or(err, lost)
	}
	return agree.Error(patient, c, err)
}

func encode(files []File) ([]byte, error) {
	total := 0
	for _, f := range files {
		total += len(f.Name) + len(f.Data)
	}
	if total > maxShare {
		return nil, fmt.Errorf("%w: a rank may add %d MiB of members in one call: make several", fs.ErrInvalid, maxShare>>20)
	}
	var b bytes.Buffer
	err := gob.NewEncoder(&b).Encode(files)
	return b.Bytes(), err
}

// rounds gathers the shares of a few ranks at a time.
type rounds struct {
	group *fabric.Group
	mine  []byte
	sizes []int64
	first int // of the ranks that have not had their turn
}

func (r *rounds) done() bool { return r.first == len(r.sizes) }

// next returns a round's files on rank 0.
func (r *rounds) next(ctx context.Context) (files []File, err error) {
	first, end := r.first, r.first+1
	for total := r.sizes[first]; end < len(r.sizes) && total+r.sizes[end] <= roundSize; end++ {
		total += r.sizes[end]
	}
	var share []byte
	if rank := r.group.Rank(); first <= rank && rank < end {
		share = r.mine
	}
	r.first = end
	shares, err := r.group.Gather(ctx, 0, share)
	if err != nil {
		r.first = len(r.sizes) // the ranks are no longer in step
	}
	if err != nil || r.group.Rank() != 0 {
		return nil, err
	}
	for _, share := range shares[first:end] {
		var some []File
		if err := gob.NewDecoder(bytes.NewReader(share)).Decode(&some); err != nil {
			return nil, err
		}
		files = append(files, some...)
	}
	return files, nil
}

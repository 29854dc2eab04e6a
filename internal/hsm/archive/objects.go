package archive

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"iter"
	"strings"
	"syscall"

	"github.com/collio/collio/internal/hsm/errno"
	"github.com/collio/collio/storage"
)

// An object is a parcel cut into blocks, each followed by a CRC-32C that is seeded
// with the object's key and the block's number.
const (
	objectSuffix = ".parcel"
	blockSize    = 64 << 10
	storedBlock  = blockSize + 4
	// Blocks in each transfer.
	transferBlocks = 128
)

// Objects is a tier in a directory of any storage name, such as s3://bucket/prefix.
// The program must have imported the name's driver.
type Objects struct {
	Name, At string
}

func (o Objects) object(key string) string {
	return strings.TrimSuffix(o.At, "/") + "/" + key + objectSuffix
}

func blockSum(key string, block int64, data []byte) uint32 {
	return crc32.Update(crc32.Checksum([]byte(key), castagnoli)^uint32(block), castagnoli, data)
}

func whole(b []byte, offset int64) storage.IOD {
	return storage.IOD{Memory: [][]byte{b}, File: []storage.Extent{{Offset: offset, Length: int64(len(b))}}}
}

// Store implements [Tier]. The object appears whole or not at all.
func (o Objects) Store(ctx context.Context, to Target, d *Description, r io.Reader) (_ Location, err error) {
	head, err := d.encode()
	if err != nil {
		return Location{}, err
	}
	at := Location{Target: Target{Key: to.Key, Copy: to.Copy}, Head: int64(len(head)), Length: d.Length}
	size := at.Head + at.Length
	blocks := (size + blockSize - 1) / blockSize
	f, err := storage.Draft(ctx, o.object(to.Key), storage.Options{Perm: 0o600, SizeHint: size + 4*blocks})
	if err != nil {
		return Location{}, err
	}
	defer func() { err = errors.Join(err, f.Close(ctx)) }()
	r = io.MultiReader(bytes.NewReader(head), r)
	buffer := make([]byte, 0, min(blocks, transferBlocks)*storedBlock)
	for first := int64(0); first < blocks; first += transferBlocks {
		b := buffer
		for i := first; i < min(blocks, first+transferBlocks); i++ {
			data := b[len(b) : int64(len(b))+min(blockSize, size-i*blockSize)]
			if _, err := io.ReadFull(r, data); errors.Is(err, io.EOF) {
				return Location{}, io.ErrUnexpectedEOF
			} else if err != nil {
				return Location{}, err
			}
			b = binary.LittleEndian.AppendUint32(b[:len(b)+len(data)], blockSum(to.Key, i, data))
		}
		if _, err := f.WriteList(ctx, whole(b, first*storedBlock)); err != nil {
			return Location{}, err
		}
	}
	return at, f.Publish(ctx)
}

// reader reads an object that holds a stream of size bytes.
func (o Objects) reader(ctx context.Context, key string, size int64) rangeReader {
	return func(offset, length int64, w io.Writer) error {
		name := o.object(key)
		f, err := storage.Open(ctx, name, storage.Options{Read: true})
		if errors.Is(err, fs.ErrNotExist) {
			return cmp.Or(o.absence(ctx), fmt.Errorf("object %s is %w: it is missing", name, ErrDamaged))
		} else if err != nil {
			return err
		}
		defer f.Close(ctx)
		var buffer []byte
		for end := offset + length; offset < end; {
			first := offset / blockSize
			blocks := min((end-1)/blockSize-first+1, transferBlocks)
			n := min(blocks*blockSize, size-first*blockSize) + 4*blocks
			if buffer == nil {
				buffer = make([]byte, n)
			}
			b := buffer[:n]
			if r, err := f.ReadList(ctx, whole(b, first*storedBlock)); err != nil {
				return err
			} else if r.Moved < n {
				return fmt.Errorf("object %s is %w: it is shorter than what was stored", name, ErrDamaged)
			}
			for i := first; len(b) > 0; i++ {
				data := b[:min(storedBlock, len(b))-4]
				if binary.LittleEndian.Uint32(b[len(data):]) != blockSum(key, i, data) {
					return fmt.Errorf("object %s is %w: block %d fails its checksum", name, ErrDamaged, i)
				}
				part := data[offset-i*blockSize : min(int64(len(data)), end-i*blockSize)]
				if _, err := w.Write(part); err != nil {
					return err
				}
				offset, b = offset+int64(len(part)), b[len(data)+4:]
			}
		}
		return nil
	}
}

// Read implements [Tier].
func (o Objects) Read(ctx context.Context, at Location, offset, length int64, w io.Writer) error {
	if err := checkRange(at, offset, length); err != nil {
		return err
	}
	return o.reader(ctx, at.Key, at.Head+at.Length)(at.Head+offset, length, w)
}

// Describe implements [Tier].
func (o Objects) Describe(ctx context.Context, at Location) (*Description, error) {
	d, _, err := readDescription(o.reader(ctx, at.Key, at.Head+at.Length), at.Head)
	return d, err
}

// Drop implements [Tier].
func (o Objects) Drop(ctx context.Context, at Location) error {
	if err := storage.Remove(ctx, o.object(at.Key)); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return o.absence(ctx)
}

// Scan implements [Tier]. It reads only the descriptions.
func (o Objects) Scan(ctx context.Context) iter.Seq2[Found, error] {
	return func(yield func(Found, error) bool) {
		for info, err := range storage.List(ctx, o.At) {
			if err != nil {
				if errors.Is(err, fs.ErrNotExist) {
					err = o.absence(ctx)
				}
				if err != nil {
					yield(Found{}, fmt.Errorf("tier %s: %w", o.Name, err))
				}
				return
			}
			key, ok := strings.CutSuffix(info.Name, objectSuffix)
			if !ok || !info.Mode.IsRegular() || strings.HasPrefix(key, ".") {
				continue
			}
			f := Found{Tier: o.Name, Location: Location{Target: Target{Key: key}}}
			size := info.Size/storedBlock*blockSize + max(0, info.Size%storedBlock-4)
			if f.Description, f.Location.Head, err = readDescription(o.reader(ctx, key, size), size); err == nil {
				f.Location.Length = f.Description.Length
				f.Whole = f.Location.Head+f.Location.Length == size
			} else {
				err = fmt.Errorf("%s: %w", o.object(key), err)
			}
			if !yield(f, err) || ctx.Err() != nil {
				return
			}
		}
	}
}

// absence is for when something in the tier does not exist. It fails if the tier itself
// does not, as when its file system is not mounted: that says nothing about its objects.
func (o Objects) absence(ctx context.Context) error {
	root := o.At
	if rest, ok := strings.CutPrefix(root, "s3://"); ok { // a prefix exists only while it has objects
		bucket, _, _ := strings.Cut(rest, "/")
		root = "s3://" + bucket
	}
	_, err := storage.Stat(ctx, root)
	if errors.Is(err, fs.ErrNotExist) {
		return errno.Errorf(syscall.EIO, "%s does not exist (bring it back, or create it empty if it is lost for good)", root)
	}
	return err
}

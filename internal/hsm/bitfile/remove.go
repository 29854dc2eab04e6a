package bitfile

import (
	"bytes"
	"context"
	"time"

	"github.com/collio/collio/internal/hsm/meta"
)

// remnantBucket lists bitfiles whose descriptors are gone but which still have
// extents or segments, since a large file takes several transactions to remove.
const remnantBucket = "bitfile-remnants"

// How much one transaction removes.
const (
	filesAtOnce = 256
	keysAtOnce  = 4096
)

// Retire has a bitfile removed once no handle of it is open. That is not
// remembered past a restart: the caller must retire it again.
func (s *Server) Retire(id uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if f := s.files[id]; f != nil {
		f.retired = true
	} else {
		s.queueRemoval(id)
	}
}

func (s *Server) queueRemoval(id uint64) {
	s.retired[id] = true
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

func (s *Server) removeInBackground(ctx context.Context) {
	for {
		var retry <-chan time.Time
		if err := s.removeRetired(ctx); err != nil && ctx.Err() == nil {
			s.Log.Error("cannot remove deleted files yet", "error", err)
			retry = time.After(10 * time.Second)
		}
		select {
		case <-ctx.Done():
			return
		case <-s.wake:
		case <-retry:
		}
	}
}

func (s *Server) removeRetired(ctx context.Context) error {
	s.removing.Lock()
	defer s.removing.Unlock()
	for more := true; more; {
		if err := ctx.Err(); err != nil {
			return err
		}
		var ids []uint64
		s.mu.Lock()
		for id := range s.retired {
			if ids = append(ids, id); len(ids) == filesAtOnce {
				break
			}
		}
		s.mu.Unlock()

		err := s.DB.Batch(func(tx *meta.Tx) (err error) {
			for _, id := range ids {
				if err := s.removeDescriptor(tx, id); err != nil {
					return err
				}
			}
			more, err = s.removeRemnants(tx)
			return err
		})
		if err != nil {
			return err
		}
		s.mu.Lock()
		for _, id := range ids {
			delete(s.retired, id)
		}
		more = more || len(s.retired) > 0
		s.mu.Unlock()
	}
	return nil
}

func (s *Server) removeDescriptor(tx *meta.Tx, id uint64) error {
	key := meta.Key(id)
	if tx.Get(descriptorBucket, key) == nil {
		return nil // retired twice
	}
	if err := s.Ledger.Close(tx, id); err != nil {
		return err
	}
	if agreed, err := s.Removing(tx, id); err != nil || !agreed {
		return err
	}
	if err := tx.Delete(descriptorBucket, key); err != nil {
		return err
	}
	return tx.Put(remnantBucket, key, nil)
}

// removeRemnants does one transaction's share, and reports whether more is left.
func (s *Server) removeRemnants(tx *meta.Tx) (more bool, err error) {
	budget := keysAtOnce
	for _, file := range firstKeys(tx, remnantBucket, nil, budget) {
		for _, page := range firstKeys(tx, pageBucket, file, budget) {
			if err := tx.Delete(pageBucket, page); err != nil {
				return false, err
			}
			budget--
		}
		dropped, err := s.Volumes.DropAll(tx, meta.Uint64(file), budget)
		if budget -= dropped; err != nil || budget == 0 {
			return true, err
		}
		if err := tx.Delete(remnantBucket, file); err != nil {
			return false, err
		}
	}
	return len(firstKeys(tx, remnantBucket, nil, 1)) > 0, nil
}

func firstKeys(tx *meta.Tx, bucket string, prefix []byte, limit int) (keys [][]byte) {
	for key := range tx.Scan(bucket, prefix, nil) {
		if len(keys) == limit {
			break
		}
		keys = append(keys, bytes.Clone(key))
	}
	return keys
}

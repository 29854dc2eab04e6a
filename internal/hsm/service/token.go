package service

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/collio/collio/internal/base/wire"
	"github.com/collio/collio/internal/hsm/access"
	"github.com/collio/collio/internal/hsm/meta"
)

// ResetToken gives a user of the stopped service in dir a new token. It needs no
// token itself, and so is the way back in. The administrator's also goes to [TokenFile].
func ResetToken(dir, user string) (string, error) {
	path := filepath.Join(dir, MetadataFile)
	if _, err := os.Stat(path); err != nil {
		return "", fmt.Errorf("%s is not the directory of a storage service: %w", dir, err)
	}
	db, err := meta.Open(path, meta.Options{})
	if err != nil {
		return "", err
	}
	defer db.Close()
	token := wire.NewToken()
	err = db.Update(func(tx *meta.Tx) error {
		if _, err := access.SetToken(tx, user, token); err != nil || user != access.AdminName {
			return err
		}
		// In place, so that the file keeps its owner. If this is cut short, it can be run again.
		f, err := os.OpenFile(filepath.Join(dir, TokenFile), os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
		if err != nil {
			return err
		}
		if err = f.Chmod(0o600); err == nil {
			_, err = f.WriteString(string(token) + "\n")
		}
		return errors.Join(err, f.Sync(), f.Close())
	})
	return string(token), err
}

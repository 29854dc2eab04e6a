package nfs

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"syscall"

	"github.com/collio/collio/internal/hsm/client"
	"github.com/collio/collio/internal/hsm/disk"
)

// After a restart a handle must lead back to its user's token, which neither the handle
// nor the directory may give away alone. So the directory has the token, sealed, and
// the handle has the key to it:
//
//	version (4 bytes), user (8), key (16), node (8), signature (16)
const (
	formatVersion = 1
	userAt        = 4
	keyAt         = userAt + 8
	nodeAt        = keyAt + keySize
	signatureAt   = nodeAt + 8
	handleSize    = signatureAt + 16

	keySize    = 16
	secretSize = 32
	secretFile = "secret"
	magic      = "collio-nfs\x00" // and the version, begin each file
)

// mount is a user with one token. Mounting again gives the same handles.
type mount struct {
	mountID
	client *client.Client
}

type mountID struct {
	user uint64
	key  [keySize]byte
}

type mountTable struct {
	dir    string
	secret []byte
	dial   func(token string) (*client.Client, error)

	storing sync.Mutex // around the reading and writing of users' files
	mu      sync.Mutex
	byUser  map[uint64]*mount
}

func openMounts(dir string, dial func(string) (*client.Client, error)) (*mountTable, error) {
	if _, err := disk.MakeOS(dir); err != nil {
		return nil, err
	}
	t := &mountTable{dir: dir, dial: dial, byUser: map[uint64]*mount{}}
	var err error
	if t.secret, err = t.readFile(secretFile); errors.Is(err, fs.ErrNotExist) {
		t.secret = make([]byte, secretSize)
		rand.Read(t.secret)
		err = t.writeFile(secretFile, t.secret)
	}
	if err == nil && len(t.secret) != secretSize {
		err = t.damaged(secretFile)
	}
	return t, err
}

func (t *mountTable) damaged(name string) error {
	return fmt.Errorf("%s is damaged: remove it, and have NFS clients mount again", filepath.Join(t.dir, name))
}

func (t *mountTable) readFile(name string) ([]byte, error) {
	path := filepath.Join(t.dir, name)
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	data, ok := bytes.CutPrefix(data, []byte(magic))
	switch {
	case !ok || len(data) == 0 || data[0] == 0:
		return nil, t.damaged(name)
	case data[0] > formatVersion:
		return nil, fmt.Errorf("%s has version %d, and this collio reads up to %d: use a newer collio", path, data[0], formatVersion)
	}
	return data[1:], nil
}

// writeFile replaces a file whole and durably.
func (t *mountTable) writeFile(name string, data []byte) error {
	path := filepath.Join(t.dir, name)
	f, err := os.OpenFile(path+".new", os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	_, err = f.Write(append(append([]byte(magic), formatVersion), data...))
	if err = errors.Join(err, f.Sync(), f.Close()); err == nil {
		err = os.Rename(f.Name(), path)
	}
	return errors.Join(err, disk.OS(t.dir).SyncDir("."))
}

// derive gives 16 bytes that only the holder of the secret can work out.
func (t *mountTable) derive(purpose string, data []byte) []byte {
	mac := hmac.New(sha256.New, t.secret)
	mac.Write([]byte(purpose + "\x00"))
	mac.Write(data)
	return mac.Sum(nil)[:keySize]
}

func (t *mountTable) seal(id mountID) (cipher.AEAD, error) {
	block, err := aes.NewCipher(t.derive("seal", id.key[:]))
	if err != nil {
		return nil, err
	}
	return cipher.NewGCMWithRandomNonce(block)
}

func (id mountID) file() string { return fmt.Sprint("user-", id.user) }

func (t *mountTable) known(id mountID) *mount {
	t.mu.Lock()
	defer t.mu.Unlock()
	if m := t.byUser[id.user]; m != nil && m.mountID == id { // only signed keys get here
		return m
	}
	return nil
}

func (t *mountTable) enter(id mountID, token string) (*mount, error) {
	c, err := t.dial(token)
	if err != nil {
		return nil, err
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if old := t.byUser[id.user]; old != nil {
		old.client.Close() // its token has ended, so its calls fail in any case
	}
	t.byUser[id.user] = &mount{id, c}
	return t.byUser[id.user], nil
}

// add records a token that the service has just accepted, in place of the user's last.
func (t *mountTable) add(user uint64, token string) (*mount, error) {
	id := mountID{user, [keySize]byte(t.derive("key", []byte(token)))}
	t.storing.Lock()
	defer t.storing.Unlock()
	if m := t.known(id); m != nil {
		return m, nil
	}
	seal, err := t.seal(id)
	if err == nil {
		err = t.writeFile(id.file(), seal.Seal(nil, nil, []byte(token), nil))
	}
	if err != nil {
		return nil, fmt.Errorf("cannot record a mount: %s", err.Error()) // not the user's EACCES or ENOSPC
	}
	return t.enter(id, token)
}

// load finds a mount from before the last start.
func (t *mountTable) load(id mountID) (*mount, error) {
	t.storing.Lock()
	defer t.storing.Unlock()
	if m := t.known(id); m != nil {
		return m, nil
	}
	sealed, err := t.readFile(id.file())
	if errors.Is(err, fs.ErrNotExist) {
		return nil, syscall.ESTALE
	}
	seal, sealErr := t.seal(id)
	if err = errors.Join(err, sealErr); err != nil {
		return nil, fmt.Errorf("cannot read a mount: %s", err.Error())
	}
	token, err := seal.Open(nil, nil, sealed, nil)
	if err != nil { // the user has mounted with a newer token
		return nil, syscall.ESTALE
	}
	return t.enter(id, string(token))
}

func (t *mountTable) close() {
	for _, m := range t.byUser {
		m.client.Close()
	}
}

func (t *mountTable) handle(m *mount, node uint64) []byte {
	h := binary.BigEndian.AppendUint32(make([]byte, 0, handleSize), formatVersion)
	h = append(binary.BigEndian.AppendUint64(h, m.user), m.key[:]...)
	h = binary.BigEndian.AppendUint64(h, node)
	return append(h, t.derive("handle", h)...)
}

// resolve checks a handle's signature. Whether its token still holds is for the service
// to say, at each call.
func (t *mountTable) resolve(h []byte) (m *mount, node uint64, err error) {
	switch {
	case len(h) != handleSize || binary.BigEndian.Uint32(h) != formatVersion:
		return nil, 0, statusBadHandle
	case !hmac.Equal(h[signatureAt:], t.derive("handle", h[:signatureAt])):
		return nil, 0, syscall.ESTALE // forged, or from before the secret was replaced
	}
	id := mountID{binary.BigEndian.Uint64(h[userAt:]), [keySize]byte(h[keyAt:nodeAt])}
	if m = t.known(id); m == nil {
		m, err = t.load(id)
	}
	return m, binary.BigEndian.Uint64(h[nodeAt:]), err
}

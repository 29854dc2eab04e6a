package storage

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"sync"
)

// Options says how to open a file. Opening never truncates.
type Options struct {
	// At least one of Read and Write must be set.
	Read, Write bool
	// Create makes the file if it is missing. With Exclusive as well, a file
	// that exists is an error.
	Create, Exclusive bool
	// Perm is a new file's permissions before the umask. Zero means 0666.
	Perm fs.FileMode
	// StripeSize and StripeCount ask for a new file's layout, from a driver
	// that can choose one. Zero leaves the choice to the driver, and a count of
	// -1 asks for every device.
	StripeSize  int64
	StripeCount int
	// FirstDevice is 1 more than the index of the device that is to hold the
	// first stripe unit, so that 0 leaves the choice to the driver.
	FirstDevice int
	// Hosts, unless 0, says that the handle is one of a job's on so many hosts.
	// Those are synced together, so Sync may skip one that has changed nothing.
	Hosts int
	// DirectRead and DirectWrite ask that data bypass the host's cache.
	DirectRead, DirectWrite bool
	// Like has the traits of a handle that another rank holds on the file. The
	// driver may then put off the work of opening until the handle is first used.
	// It reaches that very file, whatever becomes of the name, or fails.
	Like *Traits
	// likeOf is the last element of the name that Like is about. A driver that is
	// layered on another may pass its options on for other files too.
	likeOf string
	// NoSieve says that no handle of the job rewrites bytes that it was not given,
	// and that the driver must not either.
	NoSieve bool
	// Class names a new file's class of service, and SizeHint is the size that
	// it is expected to reach. Drivers that have no use for them ignore them.
	Class    string
	SizeHint int64
	// Ticket, from [Joint.Ticket], opens a helper of the handle that gave it.
	Ticket []byte
	// Node is the I/O node that the handle talks to, and the only one. It is at
	// least 0 and less than [Nodes]. Drivers without I/O nodes ignore it.
	Node int
	// Client is the opener's world rank, for models and logs.
	Client int
}

// Driver gives access to the files of one scheme. Its methods receive a name
// without the "scheme://", and are safe for concurrent use.
type Driver interface {
	// Open opens a file. It fails with [fs.ErrNotExist] or [fs.ErrExist] as o demands.
	Open(ctx context.Context, path string, o Options) (File, error)
	// Remove deletes a file, never a directory.
	Remove(ctx context.Context, path string) error
}

const (
	plainScheme = "file"
	separator   = "://"
)

var drivers sync.Map // scheme → Driver

// packages has the package that registers each of Collio's own schemes. Such a
// name is never taken for a path, even if that package has not been imported.
var packages = map[string]string{plainScheme: "posix", "mem": "mem", "modelled": "modelled", "ionode": "ionode", "hsm": "hsm", "s3": "s3"}

func notImported(op, name, scheme string) error {
	err := fmt.Errorf(`this program has no driver for %s:// names: import _ "github.com/collio/collio/storage/%s"`, scheme, packages[scheme])
	return &fs.PathError{Op: op, Path: name, Err: err}
}

// Register makes d the driver for names that begin with scheme + "://". It
// panics if d is nil, or if the scheme is taken or is not a lower-case letter
// followed by such letters, digits, '+', '-' and '.'.
func Register(scheme string, d Driver) {
	if d == nil || !isScheme(scheme) {
		panic(fmt.Sprintf("storage: Register(%q) needs a lower-case scheme and a driver", scheme))
	}
	if _, taken := drivers.LoadOrStore(scheme, d); taken {
		panic(fmt.Sprintf("storage: scheme %q is registered twice", scheme))
	}
}

// Open opens the named file with the driver of its scheme.
func Open(ctx context.Context, name string, o Options) (File, error) {
	at, err := locate("open", name)
	if err != nil {
		return nil, err
	}
	if !o.Read && !o.Write {
		return nil, &fs.PathError{Op: "open", Path: name, Err: fmt.Errorf("%w: set Read, Write or both", fs.ErrInvalid)}
	}
	if last := name[strings.LastIndexByte(name, '/')+1:]; o.likeOf == "" && o.Like != nil {
		o.likeOf = last
	} else if o.likeOf != last {
		o.Like = nil
	}
	f, err := at.driver.Open(ctx, at.path, o)
	return f, at.explain(err)
}

// Remove deletes the named file.
func Remove(ctx context.Context, name string) error {
	at, err := locate("remove", name)
	if err != nil {
		return err
	}
	return at.explain(at.driver.Remove(ctx, at.path))
}

// location is a name, resolved.
type location struct {
	driver       Driver
	scheme, path string
	unknown      string // what looks like a scheme in a plain path
}

func locate(op, name string) (location, error) {
	at := location{scheme: plainScheme, path: name}
	if scheme, path, ok := strings.Cut(name, separator); ok && isScheme(scheme) {
		if d, ok := drivers.Load(scheme); ok {
			return location{driver: d.(Driver), scheme: scheme, path: path}, nil
		}
		if packages[scheme] != "" {
			return at, notImported(op, name, scheme)
		}
		at.unknown = scheme
	}
	d, ok := drivers.Load(plainScheme)
	if !ok {
		return at, notImported(op, name, plainScheme)
	}
	at.driver = d.(Driver)
	return at, nil
}

// explain adds the likely cause when a name such as gs://b/k is not found.
func (at location) explain(err error) error {
	if at.unknown == "" || !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return fmt.Errorf("%w (this program has no driver for %s://, so the name was taken as a path)", err, at.unknown)
}

func isScheme(s string) bool {
	for i, c := range s {
		letter := 'a' <= c && c <= 'z'
		if !letter && (i == 0 || !strings.ContainsRune("0123456789+-.", c)) {
			return false
		}
	}
	return s != ""
}

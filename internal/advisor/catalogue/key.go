package catalogue

import (
	"cmp"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/collio/collio/storage"
)

// Key names the backend that holds a file, which need not exist: a plain file's
// mount point, a service's address, or a bucket.
func Key(name string) string {
	name = storage.Canonical(name)
	if filepath.IsAbs(name) {
		return mountPoint(name)
	}
	scheme, path, _ := strings.Cut(name, "://")
	switch scheme {
	case "mem":
		return "mem://"
	case "modelled":
		if parameters, inner, ok := strings.Cut(path, "@"); ok {
			return "modelled://" + parameters + "@" + Key(inner)
		}
	}
	authority, _, _ := strings.Cut(path, "/")
	key := scheme + "://" + authority
	if scheme == "s3" { // two servers may each have a bucket of this name
		if endpoint, err := url.Parse(cmp.Or(os.Getenv("AWS_ENDPOINT_URL_S3"), os.Getenv("AWS_ENDPOINT_URL"))); err == nil && endpoint.Host != "" {
			key += " at " + endpoint.Host
		}
	}
	return key
}

// mountPoint returns the highest directory on the device that holds path, or
// its nearest ancestor that exists.
func mountPoint(path string) string {
	var top os.FileInfo
	found := "/"
	for {
		if info, err := os.Stat(path); err == nil {
			if top != nil && !sameDevice(top, info) {
				return found
			}
			top, found = info, path
		}
		if path == "/" {
			return found
		}
		path = filepath.Dir(path)
	}
}

func sameDevice(a, b os.FileInfo) bool {
	return a.Sys().(*syscall.Stat_t).Dev == b.Sys().(*syscall.Stat_t).Dev
}

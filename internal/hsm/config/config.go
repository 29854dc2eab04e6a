// Package config reads the storage service's TOML file: its classes of service
// and its limits. It also chooses the class of a new file.
//
// To add a setting, add its field, its default and one line that takes it from
// its table. That line also makes the key known.
package config

import (
	"fmt"
	"io"
	"os"
	"time"

	"github.com/collio/collio/internal/base/typed"
)

const (
	version = 1
	maxFile = 256 << 10
)

// Config is a checked configuration. It does not change once it is read.
type Config struct {
	Classes      []Class // sorted by name
	DefaultClass string
	Limits       Limits
	Archive      Archive
	Backup       Backup
}

// Limits bound what clients may ask of the control server.
type Limits struct {
	Connections      int // at once
	OpenFiles        int // handles, over all clients
	OpenFilesPerUser int
	RequestMemory    int64         // bytes that the calls in progress may hold, for each user
	CallsPerSecond   int           // for each user
	Locks            int           // notification locks held or awaited, for each user
	Lease            time.Duration // how long a silent client keeps its handles
}

// Default returns the configuration of a service that has no file.
func Default() *Config {
	return &Config{
		Classes:      defaultClasses(),
		DefaultClass: "standard",
		Archive:      defaultArchive(),
		Backup:       defaultBackup(),
		Limits: Limits{
			Connections: 4096, OpenFiles: 65536, OpenFilesPerUser: 32768, RequestMemory: 1024 * mib,
			CallsPerSecond: 100_000, Locks: 4096, Lease: time.Minute,
		},
	}
}

// Load reads a configuration file. An empty path gives [Default].
func Load(path string) (*Config, error) {
	if path == "" {
		return Default(), nil
	}
	f, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("configuration: %w", err)
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxFile+1))
	if err != nil {
		return nil, fmt.Errorf("configuration: %w", err)
	}
	return Parse(path, data)
}

// Parse reads a configuration. An error begins with "name:line:".
func Parse(name string, data []byte) (*Config, error) {
	if len(data) > maxFile {
		return nil, fmt.Errorf("%s: over the limit of %d KiB for a configuration", name, maxFile>>10)
	}
	text, err := typed.Decode(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	top, err := parseDocument(name, text)
	if err != nil {
		return nil, err
	}
	v := version
	if top.count("version", 1, 1<<30, &v); v > version {
		top.fail("version", "is %d, and this program reads up to %d (use a newer collio)", v, version)
		return nil, top.doc.err
	}
	c := Default()
	c.Limits.read(top.table("limits"))
	c.readClasses(top)
	c.readArchive(top)
	c.Backup.read(top.table("backup"))
	if err := top.doc.finish(); err != nil {
		return nil, err
	}
	return c, nil
}

func (l *Limits) read(t *table) {
	t.count("connections", 1, 1<<20, &l.Connections)
	t.count("open_files", 1, 1<<24, &l.OpenFiles)
	l.OpenFilesPerUser = (l.OpenFiles + 1) / 2
	t.count("open_files_per_user", 1, 1<<24, &l.OpenFilesPerUser)
	t.size("request_memory", 8*mib, 1<<50, &l.RequestMemory)
	t.count("calls_per_second", 1, 1<<30, &l.CallsPerSecond)
	t.count("locks", 1, 1<<20, &l.Locks)
	t.duration("lease", 100*time.Millisecond, 24*time.Hour, &l.Lease)
}

package protocol

import (
	"io/fs"
	"strings"
	"time"

	"github.com/collio/collio/internal/base/wire"
	"github.com/collio/collio/storage"
)

const (
	// PageLength is how many entries answer one List.
	PageLength = 48
	// maxName and maxOwner make a full page fit in a frame.
	maxName, maxOwner = 1024, 255
)

// entry is the fixed part of a storage.Info. Its name and owner follow.
type entry struct {
	Size, Seconds int64
	Nanoseconds   int32
	Mode          fs.FileMode
	Name          uint16
	Owner         uint8
}

// AppendInfos appends the result of Stat or List.
func AppendInfos(b []byte, infos ...storage.Info) []byte {
	for _, i := range infos {
		name, owner := i.Name[:min(len(i.Name), maxName)], i.Owner[:min(len(i.Owner), maxOwner)]
		b = Append(b, entry{i.Size, i.Modified.Unix(), int32(i.Modified.Nanosecond()), i.Mode, uint16(len(name)), uint8(len(owner))})
		b = append(append(b, name...), owner...)
	}
	return b
}

// ParseInfos is the reverse of AppendInfos. No name that it returns holds a slash.
func ParseInfos(b []byte) (infos []storage.Info, err error) {
	for len(b) > 0 {
		var e entry
		if e, b, err = Parse[entry](b); err != nil {
			return nil, err
		}
		end := int(e.Name) + int(e.Owner)
		if end > len(b) || e.Name == 0 || e.Name > maxName || e.Size < 0 || strings.ContainsAny(string(b[:e.Name]), "/\x00") {
			return nil, wire.Violation("a malformed directory entry")
		}
		infos = append(infos, storage.Info{
			Name: string(b[:e.Name]), Size: e.Size, Mode: e.Mode,
			Modified: time.Unix(e.Seconds, int64(e.Nanoseconds)), Owner: string(b[e.Name:end]),
		})
		b = b[end:]
	}
	return infos, nil
}

package mover

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"

	"github.com/collio/collio/internal/hsm/disk"
)

const (
	labelName     = "device.json"
	labelFormat   = "collio device"
	formatVersion = 1 // of the label and of the records beside it
	maxLabel      = 4 << 10
)

// Label says whose a device is. The zero value marks a device that has joined no service.
type Label struct {
	Service string   `json:"service"`
	Device  DeviceID `json:"device"`
}

type storedLabel struct {
	Format  string `json:"format"`
	Version int    `json:"version"`
	Label
}

func (l Label) encode() []byte {
	data, _ := json.Marshal(storedLabel{labelFormat, formatVersion, l}) // strings and numbers cannot fail
	return append(data, '\n')
}

func parseLabel(data []byte) (Label, error) {
	var s storedLabel
	switch err := json.Unmarshal(data, &s); {
	case s.Format == labelFormat && s.Version > formatVersion:
		return Label{}, fmt.Errorf("has version %d, and this program reads up to %d (use a newer Collio)", s.Version, formatVersion)
	case err != nil || s.Format != labelFormat || s.Version < 1 || s.Service == "":
		return Label{}, errors.New("is damaged, or is not the label of a device")
	}
	return s.Label, nil
}

// ReadLabel returns the label in a directory, which may be in use, or the zero
// Label if there is none.
func ReadLabel(d disk.FS) (Label, error) {
	data, err := disk.ReadFile(d, labelName, maxLabel)
	if errors.Is(err, fs.ErrNotExist) {
		return Label{}, nil
	} else if err != nil {
		return Label{}, err
	}
	l, err := parseLabel(data)
	if err != nil {
		return Label{}, fmt.Errorf("%s in %s %w", labelName, d, err)
	}
	return l, nil
}

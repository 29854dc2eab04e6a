package main

import (
	"bytes"
	"image"
	"image/color"
	"image/png"
	"os"
	"slices"
)

// draw writes a square field as a PNG, from black at 0 through red and yellow to
// white at its hottest.
func draw(path string, field []float64, size int) error {
	palette := make(color.Palette, 256)
	for i := range palette {
		channel := func(delay int) uint8 { return uint8(min(max(3*i-delay, 0), 255)) }
		palette[i] = color.RGBA{R: channel(0), G: channel(255), B: channel(510), A: 255}
	}
	picture := image.NewPaletted(image.Rect(0, 0, size, size), palette)
	if hottest := slices.Max(field); hottest > 0 {
		for i, heat := range field {
			picture.Pix[i] = uint8(255 * heat / hottest)
		}
	}
	var encoded bytes.Buffer
	if err := png.Encode(&encoded, picture); err != nil {
		return err
	}
	return os.WriteFile(path, encoded.Bytes(), 0o666)
}

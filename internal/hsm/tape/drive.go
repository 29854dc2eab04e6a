package tape

import "context"

// Drive is one tape drive. The library never calls it from two goroutines at
// once. Positions count bytes from the start of the cartridge.
type Drive interface {
	// Load mounts a cartridge in an empty drive. It fails with [io/fs.ErrNotExist]
	// if the repository does not have it.
	Load(ctx context.Context, cartridge string) error
	Unload()
	// End returns the position after the last byte written.
	End() (int64, error)
	// Read fills p from a position, or fails with [io.EOF].
	Read(ctx context.Context, p []byte, position int64) error
	// Append writes p at the end. After an error a part of p may be there.
	Append(ctx context.Context, p []byte) error
	// Flush returns once all that was appended is on the tape.
	Flush() error
}

// Repository is a robot with its drives and cartridges. It is safe for concurrent use.
type Repository interface {
	Drives() []Drive
	// Inventory returns how many bytes have been written to each cartridge.
	Inventory() (map[string]int64, error)
	// Label takes a blank cartridge, names it, and writes its first bytes durably.
	Label(cartridge string, label []byte) error
	// Erase makes a cartridge, which is in no drive, blank and nameless again.
	Erase(cartridge string) error
}

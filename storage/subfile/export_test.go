package subfile

// KeepInMemory leaves an array room in memory for only so many chunks of each kind.
func KeepInMemory(array File, chunks int64) {
	f := array.(*file)
	f.writing.budget, f.caching.budget = chunks*f.grid.full, chunks*f.grid.full
	f.cacheRooms = int(cachedSlabs * f.grid.slab() / f.grid.full)
}

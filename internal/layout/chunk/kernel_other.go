//go:build !amd64 || purego || race

package chunk

func gatherList(packed, mem []byte, at int64, list runList) {
	gatherListPortable(packed, mem, at, list)
}

func scatterList(mem, packed []byte, at int64, list runList) {
	scatterListPortable(mem, packed, at, list)
}

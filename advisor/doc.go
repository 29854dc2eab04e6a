// Package advisor lets [mpiio.Open] choose its own hints. Import it for that
// effect, and give the hint collio_advise:
//
//	import _ "github.com/collio/collio/advisor"
//
//	f, err := mpiio.Open(ctx, c, name, mode, mpiio.Hints{
//		"collio_advise":         "enable",
//		"collio_access_pattern": "(Block, Block)", // optional
//	})
//
// The advice comes from the user's catalogue, which the commands "collio
// calibrate" and "collio advise" fill. Hints that "collio advise" has recorded
// for this file and number of ranks are taken as they are. Otherwise sizes follow
// from the backend's measured costs, and the method from how the access pattern
// fits the way in which the file is stored. The program's own hints always win.
//
// An open only reads the catalogue, and waits a quarter of a second for it at
// most. If it is missing, locked or damaged, the file opens without it, and
// [mpiio.File.Hints] gives the cause under "collio_unused".
//
// [mpiio.Open]: https://pkg.go.dev/github.com/collio/collio/mpiio#Open
// [mpiio.File.Hints]: https://pkg.go.dev/github.com/collio/collio/mpiio#File.Hints
package advisor

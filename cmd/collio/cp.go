package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/collio/collio/internal/hints"
	"github.com/collio/collio/storage/subfile"
)

func init() { subcommands = append(subcommands, newCpCommand) }

func newCpCommand() *cobra.Command {
	var f copyFlags
	cmd := &cobra.Command{
		Use:   "cp [flags] SOURCE... TARGET",
		Short: "Copy files between any kinds of storage",
		Long: `Copy files and directories between paths and ionode://, hsm:// and s3:// names.

A file appears whole or not at all, and is on stable storage when cp ends. So does
a new directory, with all that is in it, except on s3://. There, and in a directory
that exists already, each file appears whole by itself.

--subfile, or any flag that describes an array, turns a file into a subfiled array.
Copying an array without -r turns it back into a plain file.`,
		Example: `  collio cp result.dat hsm://store:7000/runs/
  collio cp -r --stripe-count 4 /scratch/run7 hsm://store:7000/runs/run7
  collio cp --shape 512x512x512 --element 8 --zstd field.dat s3://runs/field`,
	}
	f.add(cmd)
	f.addTargetFlags(cmd)
	addRecursive(cmd, &f.Recursive, "copy directories and all that is in them")
	var layout subfile.Layout
	flags := cmd.Flags()
	convert := flags.Bool("subfile", false, "make a subfiled array; a .npy file or an array gives its own shape")
	flags.Func("shape", "the array's `SHAPE` in elements, slowest axis first, such as 512x512x512", shapeFlag(&layout.Shape))
	flags.Func("chunk", "a chunk's `SHAPE` in elements (default: near-cubes of up to 4MiB)", shapeFlag(&layout.Chunk))
	flags.Var(byteFlag{&layout.Element}, "element", "`SIZE` of one element of the array (default 1)")
	flags.Var(byteFlag{&layout.Header}, "header", "`SIZE` of what comes before the array")
	flags.BoolVar(&layout.Zstd, "zstd", false, "compress the array's chunks")
	return fileCommand(cmd, 2, 0, func(ctx context.Context, args []string) error {
		if *convert || layout.Zstd || len(layout.Shape)+len(layout.Chunk) > 0 || layout.Element != 0 || layout.Header != 0 {
			f.Subfile = &layout
		}
		return f.run(func() error { return f.Copy(ctx, args[:len(args)-1], args[len(args)-1]) })
	})
}

func shapeFlag(lengths *[]int64) func(string) error {
	return func(text string) (err error) {
		*lengths, err = hints.ParseShape(text)
		return err
	}
}

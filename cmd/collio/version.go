package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"regexp"
	"runtime"
	"runtime/debug"
	"strings"

	"github.com/spf13/cobra"
)

// The Makefile sets these, because Go cannot tell the version of a tree with no
// repository. A commit ends in "-dirty" if the tree had changes.
var version, commit string

// buildFacts is what collio version prints.
type buildFacts struct {
	Version  string `json:"version"`
	Commit   string `json:"commit"`
	Modified bool   `json:"modified"`
	Go       string `json:"go"`
	Platform string `json:"platform"`
	MPI      string `json:"mpi"`
}

// pseudoVersion is Go's name for a commit with no tag.
var pseudoVersion = regexp.MustCompile(`[-.]\d{14}-([0-9a-f]{12})$`)

// newBuildFacts prefers what the Makefile stamped to what Go recorded, which may be nil.
func newBuildFacts(version, commit string, recorded *debug.BuildInfo) buildFacts {
	b := buildFacts{Version: version, Go: runtime.Version(), Platform: runtime.GOOS + "/" + runtime.GOARCH, MPI: linkedMPI()}
	b.Commit, b.Modified = strings.CutSuffix(commit, "-dirty")
	if version != "" || recorded == nil {
		b.Version = cmp.Or(version, "devel")
		return b
	}
	b.Version = cmp.Or(strings.Trim(recorded.Main.Version, "()"), "devel")
	if match := pseudoVersion.FindStringSubmatch(b.Version); match != nil {
		b.Commit = match[1]
	}
	for _, setting := range recorded.Settings {
		switch setting.Key {
		case "vcs.revision":
			b.Commit = setting.Value
		case "vcs.modified":
			b.Modified = setting.Value == "true"
		}
	}
	return b
}

func thisBuild() buildFacts {
	recorded, _ := debug.ReadBuildInfo()
	return newBuildFacts(version, commit, recorded)
}

func (b buildFacts) String() string {
	commit := cmp.Or(b.Commit, "not recorded")
	if b.Modified {
		commit += " (modified)"
	}
	return fmt.Sprintf("collio %s\ncommit    %s\ngo        %s\nplatform  %s\nmpi       %s\n",
		b.Version, commit, b.Go, b.Platform, cmp.Or(b.MPI, "none"))
}

func init() { subcommands = append(subcommands, newVersionCommand) }

func newVersionCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "version",
		Short: "Print the version, and what this program was built with",
		Long: `Print the version, the commit, the version of Go, the platform and the MPI.

The MPI is the library that this program is linked with, as that names itself. With
none, ranks are goroutines; mpirun needs collio-openmpi or collio-mpich.

After go install of a tagged version, Go has not recorded the commit.`,
		Example: "  collio version --json",
		Args:    takes(0, 0),
	}
	asJSON := cmd.Flags().Bool("json", false, "print one line of JSON, in which what is unknown or absent is empty")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if *asJSON {
			return json.NewEncoder(cmd.OutOrStdout()).Encode(thisBuild())
		}
		_, err := io.WriteString(cmd.OutOrStdout(), thisBuild().String())
		return err
	}
	return cmd
}

func addVersionFlag(root *cobra.Command) {
	// Cobra's own flag would take -v too, and need the text at every start.
	asked := root.Flags().Bool("version", false, "print what collio version prints")
	root.RunE = func(cmd *cobra.Command, _ []string) error {
		if !*asked {
			return cmd.Help()
		}
		_, err := io.WriteString(cmd.OutOrStdout(), thisBuild().String())
		return err
	}
}

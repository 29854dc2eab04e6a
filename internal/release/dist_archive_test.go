//go:build mpi && clients && dist

package release_test

import (
	"debug/buildinfo"
	"debug/elf"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/testkit/mpitest"
)

var distMPIs = map[string]mpitest.MPI{"openmpi": mpitest.OpenMPI, "mpich": mpitest.MPICH}

func TestDistArchive(t *testing.T) {
	source := distSource(t, t.TempDir())
	commit := source.commitAll(t)
	source.run(t, "git", "tag", distTag)
	source.run(t, "make", "-j2", "dist")
	require.Empty(t, source.run(t, "git", "status", "--porcelain"))

	name := "collio-" + distTag + "-linux-" + runtime.GOARCH
	archive := filepath.Join(source.dir, "dist", name+".tar.gz")
	elsewhere := distShell{dir: t.TempDir()}
	elsewhere.run(t, "tar", "-xzf", archive)
	require.Equal(t, name, elsewhere.run(t, "ls", "-A"))
	top := filepath.Join(elsewhere.dir, name)

	t.Run("a failure leaves the last archive and nothing else", func(t *testing.T) {
		before := source.run(t, "cksum", archive)
		tools := t.TempDir()
		const fullDisk = "#!/bin/sh\nuntil [ $1 = -czf ]; do shift; done\necho half >$2\necho the disk is full\nexit 2\n"
		require.NoError(t, os.WriteFile(filepath.Join(tools, "tar"), []byte(fullDisk), 0o777))
		out, err := source.with("PATH="+tools+":"+os.Getenv("PATH")).try(t, "make", "dist", "MAKE=true") // all is built
		require.Error(t, err)
		require.Contains(t, out, "the disk is full")
		require.Equal(t, name+".tar.gz", source.run(t, "ls", "-A", "dist"))
		require.Equal(t, before, source.run(t, "cksum", archive))
	})

	t.Run("make install gives the same files", func(t *testing.T) {
		root := t.TempDir()
		// With the archive's linker flags, nothing is linked again.
		source.run(t, "make", "-j2", "install", "DESTDIR="+root, "PREFIX=/opt/a b", "GO_LDFLAGS=-w")
		source.run(t, "diff", "-r", "--no-dereference", "--exclude=licences", top, filepath.Join(root, "opt/a b"))
	})

	// Nothing below can lean on the source or on what was built in it.
	require.NoError(t, os.RemoveAll(source.dir))

	t.Run("collio", func(t *testing.T) {
		program := filepath.Join(top, "bin/collio")
		require.Equal(t, distVersion{Version: distTag, Commit: commit}, distVersionOf(t, program))
		require.Empty(t, distNeeds(t, program))
		distBenchAlone(t, program)
	})
	for name, mpi := range distMPIs {
		t.Run("collio-"+name, func(t *testing.T) {
			program := filepath.Join(top, "bin/collio-"+name)
			version := distVersionOf(t, program)
			require.Regexp(t, "^"+mpi.String()+`\D+\d+\.\d+`, version.MPI)
			require.Equal(t, distVersion{Version: distTag, Commit: commit, MPI: version.MPI}, version)
			distBench(t, func(args ...string) string {
				out, err := mpitest.Job{MPI: mpi, Ranks: 2, Dir: t.TempDir()}.Output(t, program, args...)
				require.NoError(t, err, out)
				return out
			})
		})
		t.Run("libcollio-"+name, func(t *testing.T) { distCheckLibrary(t, top, name) })
	}
	t.Run("manual pages", func(t *testing.T) { distCheckManual(t, top) })
	t.Run("completions", func(t *testing.T) {
		share := distShell{dir: filepath.Join(top, "share")}
		require.Contains(t, share.run(t, "bash", "-ec", ". bash-completion/completions/collio; complete -p collio"), "-F __start_collio")
		require.Equal(t, "#compdef collio", share.run(t, "head", "-1", "zsh/site-functions/_collio"))
		share.run(t, "grep", "-q", "^complete -c collio ", "fish/vendor_completions.d/collio.fish")
	})
	t.Run("docs and licences", func(t *testing.T) { distCheckDocs(t, top) })
}

// distNeeds returns the shared libraries that a file needs.
func distNeeds(t *testing.T, path string) []string {
	file, err := elf.Open(path)
	require.NoError(t, err)
	defer file.Close()
	libraries, err := file.ImportedLibraries()
	require.NoError(t, err)
	return libraries
}

// distCheckLibrary runs a C program that checks every value that it writes and reads.
func distCheckLibrary(t *testing.T, top, name string) {
	library, linkDir := filepath.Join(top, "lib/libcollio-"+name+".so"), filepath.Join(top, "lib/collio", name)
	for _, needed := range distNeeds(t, library) {
		require.Regexp(t, `^(lib(c|m|dl|pthread|resolv)\.so|ld-linux)`, needed, "only glibc may be needed")
	}
	program, err := filepath.Abs(filepath.Join(checkoutDir, "bench/peers/workloads.c"))
	require.NoError(t, err)
	mpi, here := distMPIs[name], distShell{dir: t.TempDir()}
	here.run(t, mpi.Compiler(), "-o", "plain", program)
	here.run(t, mpi.Compiler(), "-o", "linked", program, "-L"+linkDir, "-Wl,-rpath,"+linkDir, "-lcollio")
	job := mpitest.Job{MPI: mpi, Ranks: 2, Dir: here.dir, Env: []string{"COLLIO_VERBOSE=1", "OMPI_MCA_io=^ompio,romio321"}}
	for _, line := range [][]string{{"LD_PRELOAD=" + library, "./plain"}, {"./linked"}} {
		out, err := job.Output(t, "env", append(line, "block3d", "field.bin", "1", "2097152")...)
		require.NoError(t, err, out)
		require.Contains(t, out, `collio: opened "field.bin"; ranks: 2`)
		require.NotContains(t, out, "NOT in use")
	}
}

// distCheckManual walks the commands by their help, and looks for each line of
// that in what man shows.
func distCheckManual(t *testing.T, top string) {
	shell := distShell{dir: top}.with("MANPATH="+filepath.Join(top, "share/man"), "MANWIDTH=1000", "LC_ALL=C.UTF-8")
	squeeze := func(text string) string { return strings.Join(strings.Fields(text), " ") }
	section := regexp.MustCompile(`(?ms)^(Usage|Aliases|Available Commands):\n(.*?)\n\n`)
	heading := regexp.MustCompile(`^(Examples:|(Global )?Flags:|Use "collio.*)$`)
	pages := 0
	var visit func(path ...string)
	visit = func(path ...string) {
		pages++
		name := strings.Join(append([]string{"collio"}, path...), "-")
		require.Empty(t, shell.run(t, "groff", "-man", "-ww", "-z", "-Tutf8", "share/man/man1/"+name+".1"), name)
		page := squeeze(shell.run(t, "man", name))
		require.Contains(t, page, "Collio "+distTag)
		help := shell.run(t, filepath.Join(top, "bin/collio"), append(path, "--help")...)
		for line := range strings.Lines(section.ReplaceAllString(help, "")) {
			if line = squeeze(line); !heading.MatchString(line) {
				require.Contains(t, page, line, name)
			}
		}
		for _, match := range section.FindAllStringSubmatch(help, -1) {
			for line := range strings.Lines(match[2]) {
				if member := strings.Fields(line)[0]; match[1] == "Available Commands" && member != "help" {
					require.Contains(t, page, name+"-"+member+"(1)")
					visit(append(path[:len(path):len(path)], member)...)
				}
			}
		}
	}
	visit()
	files, err := os.ReadDir(filepath.Join(top, "share/man/man1"))
	require.NoError(t, err)
	require.Len(t, files, pages)
}

func distCheckDocs(t *testing.T, top string) {
	docs := os.DirFS(filepath.Join(top, "share/doc/collio"))
	for _, pattern := range []string{"README.md", "docs/install.md", "docs/images/*.svg", "licences/go/LICENSE"} {
		found, _ := fs.Glob(docs, pattern)
		require.NotEmpty(t, found, pattern)
	}
	list, err := fs.ReadFile(docs, "licences/modules.txt")
	require.NoError(t, err)
	for _, name := range []string{"bin/collio", "bin/collio-openmpi", "bin/collio-mpich", "lib/libcollio-openmpi.so", "lib/libcollio-mpich.so"} {
		info, err := buildinfo.ReadFile(filepath.Join(top, name))
		require.NoError(t, err)
		require.NotEmpty(t, info.Deps, name)
		for _, module := range info.Deps {
			require.Contains(t, string(list), "\n"+module.Path+" "+module.Version+"\n")
			found, _ := fs.Glob(docs, "licences/"+module.Path+"/[LC][IiO][CcP]*") // LICENSE, License or COPYING
			require.NotEmpty(t, found, module.Path)
		}
	}
}

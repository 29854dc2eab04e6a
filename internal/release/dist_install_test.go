//go:build mpi && clients && dist

package release_test

import (
	"archive/zip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// The module comes from a local repository, and its dependencies from the module
// cache, which must hold them all: go mod download sees to that.
func TestDistGoInstall(t *testing.T) {
	source := distSource(t, t.TempDir())
	source.commitAll(t)
	source.run(t, "git", "tag", distTag)

	module, home := strings.TrimSuffix(modulePrefix, "/"), t.TempDir()
	user := distShell{dir: home}.with(
		"GOPROXY=file://"+source.run(t, "go", "env", "GOMODCACHE")+"/cache/download", "GONOPROXY="+module, "GOSUMDB=off", "GOTOOLCHAIN=local",
		"GIT_CONFIG_COUNT=1", "GIT_CONFIG_KEY_0=url.file://"+source.dir+".insteadOf", "GIT_CONFIG_VALUE_0=https://"+module,
		"GOPATH="+home, "GOMODCACHE="+filepath.Join(home, "modules"), "GOBIN="+home,
		"CGO_ENABLED=0") // this and -trimpath are as in make dist, whose compiled dependencies then serve
	user.run(t, "go", "install", "-trimpath", "-modcacherw", modulePrefix+"cmd/collio@"+distTag)
	program := filepath.Join(home, "collio")
	require.Equal(t, distVersion{Version: distTag}, distVersionOf(t, program))
	distBenchAlone(t, program)

	// Go has refused bad names and sizes by now, but it drops some files without a word.
	packed, err := zip.OpenReader(filepath.Join(home, "modules/cache/download", module, "@v", distTag+".zip"))
	require.NoError(t, err)
	defer packed.Close()
	var names []string
	for _, file := range packed.File {
		names = append(names, strings.TrimPrefix(file.Name, module+"@"+distTag+"/"))
	}
	require.ElementsMatch(t, source.gitFiles(t), names)
}

func TestDistVersionOfEachKindOfTree(t *testing.T) {
	outer := distShell{dir: t.TempDir()}
	outer.commitAll(t)
	outer.run(t, "git", "tag", "v7.0.0")
	source := distSource(t, filepath.Join(outer.dir, "collio"))

	// With no .git of its own, and so whatever the repository around it says.
	prefix := t.TempDir()
	source.run(t, "make", "install", "MPI=none", "PREFIX="+prefix)
	require.Equal(t, "collio", source.run(t, "ls", filepath.Join(prefix, "bin")))
	require.Equal(t, distVersion{Version: "devel"}, distVersionOf(t, filepath.Join(prefix, "bin/collio")))

	// Linking takes seconds, so the rest only ask what make would stamp.
	stamps := func(version, commit string, args ...string) {
		t.Helper()
		require.Contains(t, source.run(t, "make", append(args, "-n", "build")...), "-X main.version="+version+" -X main.commit="+commit+"'")
	}
	stamps("1.2", "", "VERSION=1.2")
	commit := source.commitAll(t)
	stamps(source.run(t, "git", "rev-parse", "--short", "HEAD"), commit)
	source.run(t, "git", "tag", distTag)
	require.NoError(t, os.WriteFile(filepath.Join(source.dir, "README.md"), []byte("changed"), 0o666))
	stamps(distTag+"-dirty", commit+"-dirty")

	source.with("CGO_ENABLED=0").run(t, "go", "build", "-trimpath", "-buildvcs=true", "-o", "build/plain", "./cmd/collio")
	require.Equal(t, distVersion{Version: distTag + "+dirty", Commit: commit, Modified: true}, distVersionOf(t, filepath.Join(source.dir, "build/plain")))

	for argument, complaint := range map[string]string{
		"VERSION=../1 'x": "use only letters", "VERSION=": "use only letters", "PKG_CONFIG_LIBDIR=/nowhere": "install libopenmpi-dev",
	} {
		out, err := source.with("PKG_CONFIG_PATH=").try(t, "make", "dist", argument)
		require.Error(t, err)
		require.Contains(t, out, complaint)
		require.NoDirExists(t, filepath.Join(source.dir, "dist"))
	}
}

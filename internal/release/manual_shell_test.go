//go:build mpi && clients

package release_test

import (
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/testkit/mpitest"
	"github.com/collio/collio/internal/testkit/s3test"
)

// TestManualCommands types the commands of each page into one shell, in a
// directory that stands for the reader's clone.
func TestManualCommands(t *testing.T) {
	t.Parallel()
	checkout, err := filepath.Abs(checkoutDir)
	require.NoError(t, err)
	shared := t.TempDir()
	// Each page has a home of its own, but Go's caches and settings stay.
	keys := []string{"GOCACHE", "GOMODCACHE", "GOENV"}
	values, err := exec.Command("go", append([]string{"env"}, keys...)...).Output()
	require.NoError(t, err)
	env := []string{
		"checkout=" + checkout, "shared=" + shared, "fixtures=" + checkout + "/internal/release/testdata/manual",
		"GOBIN=" + shared + "/bin", "PATH=" + shared + "/bin:" + os.Getenv("PATH"), "GOPROXY=off", "GOSUMDB=off", "no_proxy=*",
		"OMPI_MCA_rmaps_base_oversubscribe=1", "OMPI_MCA_hwloc_base_binding_policy=none", "OMPI_MCA_mpi_yield_when_idle=1",
	}
	for i, value := range strings.Split(string(values), "\n")[:len(keys)] {
		env = append(env, keys[i]+"="+value)
	}
	followPage(t, manualPage{}, env) // installs collio, which every page would fail without
	for _, page := range manualPages(t) {
		t.Run(path.Base(page.path), func(t *testing.T) {
			t.Parallel()
			followPage(t, page, env)
		})
	}
}

func followPage(t *testing.T, page manualPage, env []string) {
	home, s3 := t.TempDir(), s3test.Fake(t)
	script := pageScript(t, page, s3.URL)
	require.NoError(t, os.WriteFile(filepath.Join(home, "page.sh"), []byte(script), 0o600))
	// A file, since a pipe would stay open in the servers.
	output, err := os.Create(filepath.Join(home, "output"))
	require.NoError(t, err)
	defer output.Close()

	// A first build takes minutes, so a page has all the time of the test, but for that to stop its servers.
	ctx := t.Context()
	if deadline, ok := t.Deadline(); ok {
		var cancel context.CancelFunc
		ctx, cancel = context.WithDeadline(ctx, deadline.Add(-10*time.Second))
		defer cancel()
	}
	cmd := exec.CommandContext(ctx, "bash", "page.sh")
	cmd.Dir, cmd.Stdout, cmd.Stderr = home, output, output
	cmd.Env = slices.DeleteFunc(mpitest.Job{MPI: mpitest.OpenMPI}.Command(ctx, t, "").Env, func(pair string) bool {
		return strings.HasPrefix(pair, "COLLIO_") || strings.HasPrefix(pair, "XDG_") || strings.HasPrefix(pair, "MAKE")
	})
	cmd.Env = slices.Concat(cmd.Env, env, s3.Env(), []string{"HOME=" + home, "TMPDIR=" + home})
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
	failure := cmd.Run()
	printed, err := os.ReadFile(output.Name())
	require.NoError(t, err)
	require.NoError(t, failure, "%s", printed)

	for _, b := range page.blocks {
		for line := range strings.Lines(b.text) {
			if b.language == "text" && line != "…\n" && !strings.Contains(withoutNumbers(string(printed)), withoutNumbers(line)) {
				t.Errorf("%s: no command printed\n%sbut only\n%s", b.place, line, printed)
			}
		}
	}
}

var printedNumber = regexp.MustCompile(`\d+([.,]\d+)*`)

func withoutNumbers(text string) string {
	return strings.Join(strings.Fields(printedNumber.ReplaceAllString(text, "0")), " ")
}

// pageScript gives the shell script that follows a page.
func pageScript(t *testing.T, page manualPage, s3URL string) string {
	setup := pageSetups[page.path]
	var pairs []string
	for _, old := range slices.Sorted(maps.Keys(setup.replace)) {
		pairs = append(pairs, old, setup.replace[old])
	}
	own := strings.NewReplacer(pairs...)
	pairs = []string{"https://s3.example.org", s3URL}
	for _, port := range documentedPorts {
		free := freePort(t)
		pairs = append(pairs, ":"+port, ":"+free, "port="+port, "port="+free)
	}
	moved := strings.NewReplacer(pairs...)

	var script strings.Builder
	script.WriteString(". \"$fixtures/prelude.sh\"\n")
	add := func(place, commands string) {
		var started []string
		for _, command := range shellLines(commands) {
			if kind, _ := unrun(command); kind != nil {
				continue
			}
			for server, address := range defaultListeners {
				if !strings.Contains(command, "--listen") {
					command = strings.ReplaceAll(command, server, server+" --listen "+address)
				}
			}
			command = moved.Replace(command)
			requireLocal(t, place, command)
			fmt.Fprintf(&script, "%s\nsucceeded $? %s\n", command, shellQuote(place+": "+command))
			if code, _, _ := strings.Cut(command, " #"); strings.HasSuffix(strings.TrimSpace(code), "&") {
				started = append(started, portInCommand.FindAllString(code, -1)...)
			}
		}
		// A reader gives a server time to start between blocks. Inside one, the page has to wait.
		for _, port := range started {
			fmt.Fprintf(&script, "listening %s\n", port[1:])
		}
	}

	add("before "+page.path, setup.before)
	for _, b := range page.blocks {
		switch {
		case b.file() != "":
			fmt.Fprintf(&script, "save %s %s\n", b.file(), shellQuote(b.text))
		case b.language == "hints":
			fmt.Fprintf(&script, "save block.hints %s\n", shellQuote(b.text))
			add(b.place, "uses_every_hint block.hints")
		case b.language == "sh" && setup.runBy == "":
			add(b.place, own.Replace(b.text))
		}
	}
	add("after "+page.path, setup.after)
	return script.String()
}

func shellQuote(text string) string { return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'" }

var (
	portInCommand = regexp.MustCompile(`:\d{5}\b`)
	hostInCommand = regexp.MustCompile(`\b(?:hsm|ionode|ftp|nfs|https?)://([^/:\s]+)`)
	// The commands of collio hsm that are given no server go to the default one.
	toAnyService   = regexp.MustCompile(`collio hsm \w+`)
	toNamedService = regexp.MustCompile(`hsm://|\$S\b|--listen|--join|(audit|fsck|token) --dir|capability (narrow|show)|--help`)
)

// requireLocal keeps a page's commands to the servers that the test has started.
func requireLocal(t *testing.T, place, command string) {
	command, _, _ = strings.Cut(command, " #")
	for _, m := range hostInCommand.FindAllStringSubmatch(command, -1) {
		require.Equal(t, "127.0.0.1", m[1], "%s: %s", place, command)
	}
	require.NotContains(t, command, "0.0.0.0", place)
	require.False(t, toAnyService.MatchString(command) && !toNamedService.MatchString(command), "%s: name the server: %s", place, command)
}

var portsTaken, firstPort = new(atomic.Int32), rand.Int32N(10_000)

// freePort gives a port that nobody has. It lies below those that Linux hands
// out by itself, so that no other test gets it before the page's server does.
func freePort(t *testing.T) string {
	for range 100 {
		port := strconv.Itoa(int(20_000 + (firstPort+portsTaken.Add(1))%10_000))
		if l, err := net.Listen("tcp", "127.0.0.1:"+port); err == nil {
			require.NoError(t, l.Close())
			return port
		}
	}
	t.Fatal("no port is free")
	return ""
}

//go:build clients

package acceptance

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"io/fs"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/ionode/ionodetest"
)

// hang is far longer than anything that the tests wait for.
const hang = 2 * time.Minute

var buildDir string

func TestMain(m *testing.M) {
	var err error
	if buildDir, err = os.MkdirTemp("", "collio-gateways"); err != nil {
		panic(err)
	}
	defer os.RemoveAll(buildDir)
	m.Run()
}

var build = sync.OnceValues(func() ([]byte, error) {
	return exec.Command("go", "build", "-buildvcs=false", "-ldflags=-w", "-o", buildDir, "../../../../cmd/collio").CombinedOutput()
})

// program returns $COLLIO_TEST_PROGRAM, or builds collio.
func program(t *testing.T) string {
	if path := os.Getenv("COLLIO_TEST_PROGRAM"); path != "" {
		return path
	}
	out, err := build()
	require.NoError(t, err, "%s", out)
	return filepath.Join(buildDir, "collio")
}

// site is a server with both gateways, and a directory in which clients run.
type site struct {
	t                 *testing.T
	dir, work         string
	cert, key         string
	service, ftp, nfs string
	nfsListen         string
	token             string
	tokens            []string
	server            *exec.Cmd
	log               bytes.Buffer
}

// startSite also checks, when the test ends, that no token was logged and that fsck passes.
func startSite(t *testing.T, secure bool) *site {
	s := &site{t: t, dir: t.TempDir(), work: t.TempDir()}
	if secure {
		s.cert, s.key = ionodetest.Certificate(t, "127.0.0.1")
	}
	s.start()
	token, err := os.ReadFile(filepath.Join(s.dir, "admin.token"))
	require.NoError(t, err)
	s.token = strings.TrimSpace(string(token))
	s.tokens = []string{s.token}
	t.Cleanup(func() {
		require.NoError(t, s.stop(syscall.SIGTERM), "%s", &s.log)
		require.Contains(t, s.log.String(), "stopped")
		for _, token := range s.tokens {
			require.NotContains(t, s.log.String(), token)
		}
		s.collio("hsm", "fsck", "--dir", s.dir)
	})
	return s
}

func (s *site) start() {
	args := []string{"hsm", "serve", "--dir", s.dir, "--listen", ":0", "--ftp", ":0", "--nfs", cmp.Or(s.nfsListen, ":0")}
	if s.cert != "" {
		args = append(args, "--tls-cert", s.cert, "--tls-key", s.key)
	}
	server := exec.Command(program(s.t), args...)
	s.server, server.Stderr = server, &s.log
	out, err := server.StdoutPipe()
	require.NoError(s.t, err)
	require.NoError(s.t, server.Start())
	defer time.AfterFunc(hang, func() { _ = server.Process.Kill() }).Stop()
	lines := bufio.NewScanner(out)
	for _, address := range []*string{&s.service, &s.ftp, &s.nfs} {
		if !lines.Scan() {
			s.t.Fatalf("the server did not start: %v: %s", server.Wait(), &s.log)
		}
		_, *address, _ = strings.Cut(lines.Text(), "listening on ")
		require.Regexp(s.t, `^127\.0\.0\.1:\d+$`, *address)
	}
}

func (s *site) stop(signal syscall.Signal) error {
	server := s.server
	require.NoError(s.t, server.Process.Signal(signal))
	defer time.AfterFunc(hang, func() { _ = server.Process.Kill() }).Stop()
	return server.Wait()
}

func (s *site) killAndRestart() {
	require.Error(s.t, s.stop(syscall.SIGKILL))
	s.start()
}

// try runs a client with none of the user's settings or proxies.
func (s *site) try(command ...string) (stdout, stderr string, err error) {
	ctx, cancel := context.WithTimeout(context.Background(), hang)
	defer cancel()
	var out, said bytes.Buffer
	cmd := exec.CommandContext(ctx, command[0], command[1:]...)
	cmd.Dir, cmd.Stdout, cmd.Stderr = s.work, &out, &said
	cmd.Env = []string{"HOME=" + s.work, "LC_ALL=C.UTF-8", "COLLIO_TOKEN=" + s.token, "COLLIO_TLS_CA=" + s.cert}
	err = cmd.Run()
	return out.String(), said.String(), err
}

func (s *site) run(command ...string) string {
	s.t.Helper()
	out, said, err := s.try(command...)
	require.NoError(s.t, err, "%q: %s%.500s", command, said, out)
	return out
}

// refused runs a client that must fail, and say why.
func (s *site) refused(why string, command ...string) {
	s.t.Helper()
	out, said, err := s.try(command...)
	require.Error(s.t, err, "%q: %s", command, said)
	require.Regexp(s.t, why, said+out)
}

func (s *site) collio(args ...string) string {
	s.t.Helper()
	return s.run(append([]string{program(s.t)}, args...)...)
}

func (s *site) name(path string) string { return "hsm://" + s.service + "/" + path }

func (s *site) addUser(name string) (token string) {
	token = strings.TrimSpace(s.collio("hsm", "user", "add", s.name(""), name))
	s.tokens = append(s.tokens, token)
	return token
}

func (s *site) curl(login, path string, args ...string) []string {
	if s.cert != "" {
		args = append(args, "--ssl-reqd", "--cacert", s.cert)
	}
	return append([]string{"curl", "-q", "-sS", "-u", login, "ftp://" + s.ftp + "/" + path}, args...)
}

func (s *site) lftp(script string) []string {
	settings := "set cmd:fail-exit yes; set net:max-retries 1; set pget:min-chunk-size 64k; "
	if s.cert != "" {
		settings += "set ftp:ssl-force yes; set ftp:ssl-protect-data yes; set ssl:ca-file " + s.cert + "; "
	}
	return []string{"lftp", "--norc", "-c", settings + "open -u admin," + s.token + " ftp://" + s.ftp + "; " + script}
}

// url names both ports, so that libnfs asks no port mapper.
func (s *site) url(token, path string) string {
	_, port, _ := net.SplitHostPort(s.nfs)
	return "nfs://127.0.0.1/" + token + "/" + path + "?nfsport=" + port + "&mountport=" + port
}

// write makes a local file of random bytes.
func (s *site) write(name string, size int) string {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(size), byte(size >> 8), byte(len(name))}).Read(data) // it cannot fail
	s.put(name, string(data))
	return string(data)
}

func (s *site) put(name, data string) {
	path := filepath.Join(s.work, name)
	require.NoError(s.t, os.MkdirAll(filepath.Dir(path), 0o755))
	require.NoError(s.t, os.WriteFile(path, []byte(data), 0o644))
}

func (s *site) read(name string) string {
	data, err := os.ReadFile(filepath.Join(s.work, name))
	require.NoError(s.t, err)
	return string(data)
}

// stored reads a file without a gateway.
func (s *site) stored(path string) string {
	s.collio("cp", s.name(path), "stored")
	return s.read("stored")
}

// tree gives the content and the time of each file below a local directory.
func (s *site) tree(dir string) map[string]string {
	files := map[string]string{}
	require.NoError(s.t, fs.WalkDir(os.DirFS(filepath.Join(s.work, dir)), ".", func(path string, d fs.DirEntry, err error) error {
		if files[path] = ""; err != nil || d.IsDir() {
			return err
		}
		info, err := d.Info()
		if err == nil {
			files[path] = info.ModTime().Format(time.DateTime) + s.read(filepath.Join(dir, path))
		}
		return err
	}))
	return files
}

func same(t *testing.T, want, got string) {
	t.Helper()
	require.True(t, want == got, "got %d bytes that differ from the %d wanted", len(got), len(want))
}

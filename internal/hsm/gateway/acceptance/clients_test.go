//go:build clients

package acceptance

import (
	"context"
	"fmt"
	"io"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func withAndWithoutTLS(t *testing.T, test func(*testing.T, *site)) {
	t.Parallel()
	for name, secure := range map[string]bool{"clear": false, "TLS": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, startSite(t, secure))
		})
	}
}

func TestCurl(t *testing.T) {
	withAndWithoutTLS(t, func(t *testing.T, s *site) {
		admin := "admin:" + s.token
		data := s.write("field", 9<<20+17)
		s.run(s.curl(admin, "run/field", "-T", "field", "--ftp-create-dirs")...)
		s.killAndRestart()
		same(t, data, s.stored("run/field"))
		same(t, data, s.run(s.curl(admin, "run/field", "--disable-epsv")...))
		same(t, data[5000:70001], s.run(s.curl(admin, "run/field", "-r", "5000-70000")...))
		same(t, data[9<<20:], s.run(s.curl(admin, "run/field", "-r", "-17")...))
		require.Regexp(t, `(?s)Last-Modified: .*Content-Length: 9437201`, s.run(s.curl(admin, "run/field", "-I")...))

		s.put("part", data[:1<<20+3])
		s.run(s.curl(admin, "run/resumed", "-T", "part")...)
		s.run(s.curl(admin, "run/resumed", "-T", "field", "-C", "-")...)
		s.run(s.curl(admin, "run/resumed", "-o", "part", "-C", "-")...)
		same(t, data, s.read("part"))

		s.put("empty", "")
		s.run(s.curl(admin, "run/resumed", "-T", "empty")...)
		require.Empty(t, s.run(s.curl(admin, "run/resumed")...))
		require.Equal(t, "field\nmoved\n", s.run(s.curl(admin, "run/", "-l", "-Q", "RNFR /run/resumed", "-Q", "RNTO /run/moved")...))
		if s.cert != "" {
			s.refused("534", "curl", "-q", "-sS", "-u", admin, "ftp://"+s.ftp+"/")
		} else { // curl 7.88 cannot combine active mode with TLS; lftp's test does
			same(t, data, s.run(s.curl(admin, "run/field", "--ftp-port", "127.0.0.1")...))
		}
	})
}

func TestCutUploadsAreResumed(t *testing.T) {
	withAndWithoutTLS(t, func(t *testing.T, s *site) {
		admin, data := "admin:"+s.token, s.write("field", 6<<20)
		for name, resume := range map[string][]string{
			"curl": s.curl(admin, "curl", "-T", "field", "-C", "-"),
			"lftp": s.lftp("put -c field -o /lftp"),
		} {
			command := s.curl(admin, name, "-T", "-")
			dying := exec.CommandContext(t.Context(), command[0], command[1:]...)
			dying.Env = []string{"HOME=" + s.work}
			in, err := dying.StdinPipe()
			require.NoError(t, err)
			require.NoError(t, dying.Start())
			_, err = io.WriteString(in, "mark"+data[4:5<<20]) // which stays if the rest is resumed
			require.NoError(t, err)
			require.Eventually(t, func() bool {
				out, _, _ := s.try(s.curl(admin, name, "-I")...)
				return strings.Contains(out, "Content-Length")
			}, hang, 20*time.Millisecond)
			// Stopped, its connections stay open, as they do when a network fails.
			require.NoError(t, dying.Process.Signal(syscall.SIGSTOP))
			s.refused("no such file", program(t), "stat", s.name(name))
			s.run(resume...)
			require.NoError(t, dying.Process.Kill())
			require.Error(t, dying.Wait())
			same(t, "mark"+data[4:], s.stored(name))
		}
	})
}

func TestLftp(t *testing.T) {
	withAndWithoutTLS(t, func(t *testing.T, s *site) {
		data := s.write("tree/big", 6<<20+1)
		for i, name := range []string{"empty", "two words", `a "quote"; x=1`, "-l", "größe", "sub/deep/file", "sub/ space"} {
			s.write("tree/"+name, i*1000)
			require.NoError(t, os.Chtimes(filepath.Join(s.work, "tree", name), time.Time{}, time.Unix(1e9+int64(i), 0)))
		}
		require.NoError(t, os.Mkdir(filepath.Join(s.work, "tree/vacant"), 0o755))
		s.run(s.lftp("mirror -R --parallel=3 tree /tree; mirror --parallel=3 /tree back; pget -n 4 /tree/big -o ranges")...)
		same(t, data, s.stored("tree/big"))
		same(t, data, s.read("ranges"))
		want, got := s.tree("tree"), s.tree("back")
		require.ElementsMatch(t, slices.Collect(maps.Keys(want)), slices.Collect(maps.Keys(got)))
		require.True(t, maps.Equal(want, got))

		s.put("half", data[:3<<20])
		s.run(s.lftp("set ftp:passive-mode no; set ftp:auto-passive-mode no; put half -o /resumed; put -c tree/big -o /resumed; get -c /resumed -o half")...)
		same(t, data, s.read("half"))

		// From LIST, which a client without MLSD parses.
		s.collio("hsm", "link", "-s", "big", s.name("tree/latest"))
		s.run(s.lftp("set ftp:use-mlsd no; mirror -X sub/ /tree plain; set ftp:use-mlsd yes; mirror /tree back")...)
		same(t, data, s.read("plain/latest"))
		same(t, s.read("tree/two words"), s.read("plain/two words"))
		same(t, data, s.read("back/latest"))
	})
}

func TestLibnfs(t *testing.T) {
	withAndWithoutTLS(t, func(t *testing.T, s *site) {
		data := s.write("field", 9<<20+17)
		s.run("nfs-cp", "field", s.url(s.token, "field"))
		s.killAndRestart()
		same(t, data, s.stored("field"))
		same(t, data, s.run("nfs-cat", s.url(s.token, "field")))

		const many = 150 // which takes several pages
		for i := range many {
			s.put(fmt.Sprintf("run/file-%03d", i), fmt.Sprint(i))
		}
		s.collio("cp", "-r", "run", s.name("run"))
		listing := s.run("nfs-ls", s.url(s.token, "run"))
		require.Equal(t, many, strings.Count(listing, " file-"))
		require.Regexp(t, `-rw-r--r-- .* 3 file-149\n`, listing)
		require.Regexp(t, ` 9437201 field\n`, s.run("nfs-ls", "-R", s.url(s.token, "")))
		s.run("nfs-cp", s.url(s.token, "run/file-042"), "back")
		require.Equal(t, "42", s.read("back"))
		s.refused("NFS3ERR_NOENT", "nfs-cat", s.url(s.token, "run/missing"))
	})
}

func TestHandleOutlastsTheServer(t *testing.T) {
	t.Parallel()
	s := startSite(t, false)
	data := s.write("field", 5<<20)
	s.collio("cp", "field", s.name("field"))
	ctx, cancel := context.WithTimeout(t.Context(), hang)
	defer cancel()
	cat := exec.CommandContext(ctx, "nfs-cat", s.url(s.token, "field"))
	out, err := cat.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, cat.Start())
	_, err = io.ReadFull(out, make([]byte, 1)) // nfs-cat now has its handle, and waits on the pipe
	require.NoError(t, err)

	s.nfsListen = s.nfs
	s.collio("mv", s.name("field"), s.name("moved"))
	s.killAndRestart()
	rest, err := io.ReadAll(out)
	require.NoError(t, err)
	require.NoError(t, cat.Wait())
	same(t, data[1:], string(rest))
}

func TestBadFlags(t *testing.T) {
	t.Parallel()
	s := startSite(t, false)
	for why, flags := range map[string][]string{
		"--nfs: .*already in use": {"--ftp", ":0", "--nfs", s.nfs},
		"--ftp: .*give HOST:PORT": {"--ftp", "ftp://x"},
		"--ftp-ports needs --ftp": {"--ftp-ports", "5000-5001"},
		"not a range of ports":    {"--ftp", ":0", "--ftp-ports", "5000"},
	} {
		s.refused(why, append([]string{program(t), "hsm", "serve", "--dir", "other", "--listen", ":0"}, flags...)...)
	}
}

func TestPurgedFilesAreStaged(t *testing.T) {
	t.Parallel()
	s := startSite(t, false)
	data := s.write("field", 3<<20+5)
	s.collio("cp", "field", s.name("field"))
	for _, read := range [][]string{s.curl("admin:"+s.token, "field"), {"nfs-cat", s.url(s.token, "field")}} {
		s.collio("hsm", "migrate", s.name("field"))
		s.collio("hsm", "purge", s.name("field"))
		require.Regexp(t, `"on_disk": ?false`, s.collio("stat", "--json", s.name("field")))
		same(t, data, s.run(read...))
	}
}

func TestRefusals(t *testing.T) {
	t.Parallel()
	s := startSite(t, false)
	owner, reader := s.addUser("owner"), s.addUser("reader")
	const wrong = "NOTTHETOKENOFANYUSERATALL0"
	s.tokens = append(s.tokens, wrong)
	data := s.write("private", 1000)
	s.run(s.curl("owner:"+owner, "private", "-T", "private")...)

	s.refused("530", s.curl("owner:"+wrong, "private")...)
	s.refused("530", s.curl(reader+":"+owner, "private")...)
	s.refused("MNT3ERR_ACCES", "nfs-cat", s.url(wrong, "private"))

	s.refused("550|not exist", s.curl("reader:"+reader, "private")...)
	s.refused("550", s.curl("reader:"+reader, "private", "-T", "private")...)
	s.refused("(?i)acces", "nfs-cat", s.url(reader, "private"))
	s.collio("hsm", "access", s.name("private"), "reader=r")
	same(t, data, s.run(s.curl("reader:"+reader, "private")...))
	same(t, data, s.run("nfs-cat", s.url(reader, "private")))

	s.collio("hsm", "user", "revoke", s.name(""), "reader")
	s.refused("530", s.curl("reader:"+reader, "private")...)
	s.refused("MNT3ERR_ACCES", "nfs-cat", s.url(reader, "private"))
}

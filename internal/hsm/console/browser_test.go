//go:build clients

package console

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/base/page"
	"github.com/collio/collio/internal/base/page/pagetest"
	"github.com/collio/collio/internal/hsm/client"
	"github.com/collio/collio/internal/hsm/control"
	"github.com/collio/collio/internal/hsm/metrics"
	"github.com/collio/collio/storage"
)

const browserSettings = `
[disk]
capacity = "64MiB"
[library]
drives = 3
cartridge_size = "8MiB"
slots = 12
`

type browser struct {
	*site
	*pagetest.Tab
	pressed map[string]bool // actions
}

func (b *browser) click(selector string) {
	b.t.Helper()
	require.Equal(b.t, http.StatusOK, b.Load(chromedp.Click(chromedp.CSS(selector))))
}

func (b *browser) await(condition string) {
	b.t.Helper()
	for deadline := time.Now().Add(30 * time.Second); !pagetest.Eval[bool](b.Tab, condition); time.Sleep(20 * time.Millisecond) {
		require.True(b.t, time.Now().Before(deadline), "%s: %s", condition, b.text("body"))
	}
}

func (b *browser) goTo(section string) { b.click(`header a[href="` + section + `"]`) }

// enter presses Enter on the element that has a property's value, whatever characters
// that holds. Having the focus also keeps a refresh from replacing it.
func (b *browser) enter(tag, property, value string) {
	b.t.Helper()
	focus := fmt.Sprintf(`[...document.querySelectorAll(%q)].some(e => e.%s === %q && (e.focus(), true))`, tag, property, value)
	require.True(b.t, pagetest.Eval[bool](b.Tab, focus), "no %s has %q", tag, value)
	require.Equal(b.t, http.StatusOK, b.Load(chromedp.KeyEvent("\r")))
}

func (b *browser) begin(action, target string) {
	b.t.Helper()
	b.pressed[action] = true
	b.enter("button", "title", page.Printable(fmt.Sprintf(actions[action].what, target)))
}

// press returns the result that the page comes to show by itself.
func (b *browser) press(action, target string) string {
	b.t.Helper()
	b.begin(action, target)
	b.await(`!document.querySelector("#news .busy")`)
	result := b.Texts("#news span")[0]
	require.True(b.t, strings.HasPrefix(result, "Done"), "%s %q: %s", action, target, result)
	return result
}

func (b *browser) text(selector string) string { return strings.Join(b.Texts(selector), "|") }

func (b *browser) shoot(name string) {
	b.t.Helper()
	b.Fits("console-"+name, "html, section")
	require.Zero(b.t, pagetest.Eval[int](b.Tab, `document.querySelectorAll('main :is(img, script), [onerror]').length`))
}

func (b *browser) state() metrics.Snapshot {
	s, err := metrics.Take(b.t.Context(), b.admin)
	require.NoError(b.t, err)
	return s
}

func (b *browser) cartridge(name string) *control.CartridgeStatus {
	for _, c := range b.state().Archive.Cartridges {
		if c.Name == name {
			return c
		}
	}
	return nil
}

// fill gives a service two runs of checkpoints, and returns their owner's token.
func fill(s *site) string {
	ctx, token := s.t.Context(), s.addUser("owner")
	owner := s.ClientAs(token)
	_, err := s.admin.Allocate(ctx, &control.AllocateRequest{User: "owner", GlobalAllocation: new(int64(100 << 20)), DiskAllocation: new(int64(24 << 20))})
	require.NoError(s.t, err)
	for _, dir := range []string{"/run-17", "/run-17/plots", "/awkward"} {
		_, err := owner.Mkdir(ctx, client.Ref{Path: dir}, 0)
		require.NoError(s.t, err)
	}
	for i := range 6 {
		name := fmt.Sprintf("/run-17/step-%04d.npy", 200*i)
		if s.put(owner, name, (3+i%3)<<20); i < 5 {
			_, err := owner.Move(ctx, []control.MoveRequest_Action{control.MoveRequest_PURGE, control.MoveRequest_MIGRATE}[i/3], name)
			require.NoError(s.t, err)
		}
	}
	_, err = owner.Symlink(ctx, "step-1000.npy", client.Ref{Path: "/run-17/latest"})
	require.NoError(s.t, err)
	for _, name := range awkwardNames {
		s.put(owner, "/awkward/"+name, 1000)
	}
	return token
}

func TestChromiumPressesEveryButton(t *testing.T) {
	s := startSite(t, browserSettings, nil)
	ownerToken := fill(s)
	// Another port of this host gets the cookie, but is another origin.
	other := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprintf(w, `<!DOCTYPE html><form method="post" action="%s/act?do=device-off&to=1"><button>Go</button></form>`, s.url)
	}))
	defer other.Close()
	b := &browser{s, pagetest.Browse(t, s.url, other.URL), map[string]bool{}}
	signIn := func(name, token string) int { // by keyboard alone
		b.await(`document.activeElement.name === "name"`)
		return b.Load(chromedp.KeyEvent(name + "\t" + token + "\r"))
	}
	require.Equal(t, http.StatusForbidden, signIn("admin", "wrong"))
	b.shoot("sign-in")
	require.Equal(t, http.StatusOK, signIn("admin", s.Token))
	require.Equal(t, "Overview", b.text("h1"))

	b.moveFiles()
	b.fetchFromTheVault()
	b.operateDevices()
	require.Len(t, b.pressed, len(actions))

	b.goTo("/usage")
	require.Contains(t, b.text("#usage td"), "of 100 MiB")
	b.shoot("usage")
	b.goTo("/audit")
	b.shoot("audit")
	b.Load(chromedp.Focus(chromedp.CSS("[name=contains]")), chromedp.KeyEvent("onerror\r"))
	require.Contains(t, b.text("#audit td"), "admin"+"console 127.0.0.1|Archive.Move"+"action=migrate|/awkward/"+awkwardNames[0]+"|ok")

	b.Load(chromedp.Navigate(other.URL + "/"))
	require.Equal(t, http.StatusForbidden, b.Load(chromedp.Click(chromedp.CSS("button"))))
	require.Contains(t, b.text("body"), "another site")
	require.False(t, b.state().Movers.Devices[0].OutOfService)

	b.Load(chromedp.Navigate(s.url + "/"))
	b.click("#sign-out")
	require.Equal(t, http.StatusOK, signIn("owner", ownerToken))
	require.Equal(t, "Files|Usage", b.text("header nav a"))
	b.shoot("user")
	require.NoError(t, s.admin.RevokeUser(t.Context(), "owner"))
	b.goTo("/usage")
	require.Contains(t, b.text("[role=alert]"), "session has ended")
}

func (b *browser) moveFiles() {
	t := b.t
	b.goTo("/files")
	b.enter("a", "textContent", "awkward/")
	for _, name := range awkwardNames {
		require.Contains(t, b.Texts("#files a"), page.Printable(name))
		require.False(t, b.placement("/awkward/"+name).Archived)
		b.press("migrate", "/awkward/"+name)
		require.True(t, b.placement("/awkward/"+name).Archived)
	}
	b.shoot("awkward")
	_, err := b.admin.Move(t.Context(), control.MoveRequest_PURGE, "/awkward")
	require.NoError(t, err)
	require.Equal(t, "Done: 6 files, 5.86 KiB brought to disk.", b.press("stage", "/awkward"))
	require.Equal(t, "Done: 6 files, 0 B copied to the archive.", b.press("migrate", "/awkward"))

	const name = "/run-17/step-0600.npy"
	b.goTo("/files")
	b.enter("a", "textContent", "run-17/")
	require.Equal(t, "archive|archive|archive|disk and archive|disk and archive|disk", b.text("#files .badge"))
	require.Equal(t, "Done: 1 file, 3 MiB freed on disk.", b.press("purge", name))
	require.False(t, b.placement(name).OnDisk)
	b.shoot("files")
	b.enter("a", "textContent", "step-0600.npy")
	require.Equal(t, "Done: 1 file, 3 MiB brought to disk.", b.press("stage", name))
	require.True(t, b.placement(name).OnDisk)
	b.press("pin", name)
	require.True(t, b.placement(name).Pinned)
	require.Regexp(t, `^On disk\|disk\|device \d.*\|Archive copy 1\|tape\|C000002\|3 MiB$`, b.text("#copies td"))
	b.shoot("file")
	b.press("unpin", name)
	require.False(t, b.placement(name).Pinned)
}

// fetchFromTheVault has a stage outlast its request, and wait for the operator.
func (b *browser) fetchFromTheVault() {
	t, ctx := b.t, b.t.Context()
	const name = "/run-17/step-0000.npy"
	_, err := b.admin.Archive().Operate(ctx, &control.OperateRequest{Action: control.OperateRequest_SHELVE, Device: &control.OperateRequest_Cartridge{Cartridge: "C000001"}})
	require.NoError(t, err)
	b.Load(chromedp.Navigate(b.url + fileLink("/run-17")))
	b.begin("stage", name)
	require.Equal(t, "In progress…", b.text("#news .busy span"))
	require.Eventually(t, func() bool { return len(b.state().Archive.OperatorRequests) == 1 }, time.Minute, 10*time.Millisecond)

	f, err := b.admin.Open(ctx, client.Ref{Path: "/run-17/step-1000.npy"}, client.OpenOptions{Options: storage.Options{Read: true}})
	require.NoError(t, err)
	defer f.Close(ctx)
	_, err = f.At(ctx).ReadAt(make([]byte, 2<<20), 0)
	require.NoError(t, err)
	b.goTo("/activity")
	require.Regexp(t, `^/run-17/step-1000.npy\|\w+\|admin\|.*\|0 B\|2 MiB\|`, b.text("#transfers td"))
	require.Contains(t, b.text("#jobs td"), "stage|"+name)
	b.shoot("activity")

	b.goTo("/")
	require.Contains(t, b.text("#alarms td"), "fetch it from the vault")
	require.Equal(t, 4, pagetest.Eval[int](b.Tab, `[...document.querySelectorAll('polyline')].filter(e => e.getBBox().height > 0).length`))
	b.shoot("overview")
	b.press("fetch", "C000001")
	require.True(t, b.placement(name).OnDisk)
	require.Contains(t, b.text("#news .good"), "Stage "+name+" Done: 1 file, 3 MiB brought to disk.")
}

func (b *browser) operateDevices() {
	t := b.t
	for _, name := range []string{"/run-17/step-0400.npy", "/run-17/step-0600.npy"} { // most of C000002
		require.NoError(t, b.admin.Remove(t.Context(), client.Ref{Path: name}))
	}
	require.NoError(t, b.Settle(t.Context()))
	b.goTo("/devices")
	off := func() []bool {
		s := b.state()
		return []bool{s.Movers.Devices[1].OutOfService, s.Archive.Drives[2].OutOfService, b.cartridge("C000001").OutOfService}
	}
	b.press("device-off", "2")
	b.press("drive-off", "2")
	b.press("cartridge-off", "C000001")
	require.Equal(t, []bool{true, true, true}, off())
	b.shoot("devices")
	b.press("device-on", "2")
	b.press("drive-on", "2")
	b.press("cartridge-on", "C000001")
	require.Equal(t, []bool{false, false, false}, off())

	require.Contains(t, b.press("repack-sparse", ""), "1 cartridge erased")
	require.Nil(t, b.cartridge("C000002"))
	require.Contains(t, b.press("repack", "C000001"), "1 cartridge erased")
	require.Nil(t, b.cartridge("C000001"))
}

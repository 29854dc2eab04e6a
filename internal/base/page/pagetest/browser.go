//go:build clients

// Package pagetest shows pages to headless Chromium. It finds the browser in
// COLLIO_CHROMIUM or on the PATH, and keeps screenshots in the directory that
// COLLIO_SCREENSHOTS names, if it is set.
package pagetest

import (
	"cmp"
	"context"
	"fmt"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/log"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/require"
)

// Tab is a browser that shows one page.
type Tab struct {
	t   *testing.T
	ctx context.Context
}

// Open shows a local file, and checks what must hold for every page: it loads
// nothing else, logs no complaint, fits a desktop and a phone, and has no chart
// whose labels collide or stick out.
func Open(t *testing.T, path string) *Tab {
	tab := &Tab{t, start(t)}
	address := (&url.URL{Scheme: "file", Path: path}).String()
	var mu sync.Mutex
	var events []string
	require.NoError(t, chromedp.Listen(tab.ctx, func(event any) {
		mu.Lock()
		defer mu.Unlock()
		switch e := event.(type) {
		case *network.EventRequestWillBeSent:
			events = append(events, e.Request.URL)
		case *log.EventEntryAdded:
			events = append(events, e.Entry.Text)
		}
	}))
	tab.Do(chromedp.Navigate(address))
	require.Zero(t, Eval[int](tab, `document.querySelectorAll('script, img, iframe, link, object, [onload], [onerror]').length`))

	for _, width := range []int64{390, 1200} {
		tab.Do(chromedp.EmulateViewport(width, 900))
		require.True(t, Eval[bool](tab, `document.documentElement.scrollWidth <= innerWidth`), "the page is wider than %d pixels", width)
		tab.keepScreenshot(fmt.Sprintf("%s-%d.png", t.Name(), width))
	}
	require.Empty(t, Eval[[]string](tab, badLabels))
	mu.Lock()
	defer mu.Unlock()
	require.Equal(t, []string{address}, events)
	return tab
}

const badLabels = `[...document.querySelectorAll('details[open] svg')].flatMap(svg => {
	const frame = svg.getBoundingClientRect(), slack = 2;
	const labels = [...svg.querySelectorAll('text')].map(e => ({text: e.textContent, box: e.getBoundingClientRect()}));
	const common = (a, b, lo, hi) => Math.min(a[hi], b[hi]) - Math.max(a[lo], b[lo]);
	if (frame.width < 100 || frame.height < 20) return ['a chart has no size'];
	return labels.flatMap((a, i) => [
		...(common(a.box, frame, 'left', 'right') < a.box.width - slack ||
			common(a.box, frame, 'top', 'bottom') < a.box.height - 2*slack ? [a.text + ' sticks out'] : []),
		...labels.slice(0, i).filter(b => common(a.box, b.box, 'left', 'right') > slack &&
			common(a.box, b.box, 'top', 'bottom') > 2*slack).map(b => a.text + ' covers ' + b.text),
	]);
})`

func start(t *testing.T) context.Context {
	browser, err := exec.LookPath(cmp.Or(os.Getenv("COLLIO_CHROMIUM"), "chromium"))
	require.NoError(t, err, "install Chromium, or name it in COLLIO_CHROMIUM")
	options := append(slices.Clone(chromedp.DefaultExecAllocatorOptions[:]),
		chromedp.ExecPath(browser), chromedp.DisableGPU, chromedp.WSURLReadTimeout(time.Minute),
		chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"), // the pages need no other host
		chromedp.Flag("no-sandbox", os.Geteuid() == 0))                             // as root, it starts no other way
	ctx, cancel := context.WithTimeout(context.Background(), 3*time.Minute)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewExecAllocator(ctx, options...)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewContext(ctx)
	t.Cleanup(cancel)
	return ctx
}

func (tab *Tab) keepScreenshot(name string) {
	if dir := os.Getenv("COLLIO_SCREENSHOTS"); dir != "" {
		const lossless = 100
		picture, err := chromedp.Run(tab.ctx, chromedp.FullScreenshot(lossless))
		require.NoError(tab.t, err)
		require.NoError(tab.t, os.WriteFile(filepath.Join(dir, filepath.Base(name)), picture, 0o666))
	}
}

// Do carries out some steps.
func (tab *Tab) Do(steps ...chromedp.Action[chromedp.Void]) {
	tab.t.Helper()
	require.NoError(tab.t, chromedp.Do(tab.ctx, steps...))
}

// Texts returns the text of each visible element that a selector matches.
func (tab *Tab) Texts(selector string) []string {
	tab.t.Helper()
	return Eval[[]string](tab, fmt.Sprintf(`[...document.querySelectorAll(%q)].filter(e => e.checkVisibility()).map(e => e.textContent)`, selector))
}

// Eval returns the value of an expression in JavaScript.
func Eval[T any](tab *Tab, expression string) T {
	tab.t.Helper()
	value, err := chromedp.Run(tab.ctx, chromedp.Evaluate[T](expression))
	require.NoError(tab.t, err)
	return value
}

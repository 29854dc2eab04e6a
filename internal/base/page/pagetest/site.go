//go:build clients

package pagetest

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/chromedp/cdproto/log"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// Browse opens a site on 127.0.0.1. By the end of the test it must have loaded
// nothing but from that origin and the others, broken no security policy, and thrown nothing.
func Browse(t *testing.T, origin string, others ...string) *Tab {
	tab := &Tab{t, start(t)}
	allowed := append([]string{origin}, others...)
	var mu sync.Mutex
	var complaints []string
	require.NoError(t, chromedp.Listen(tab.ctx, func(event any) {
		mu.Lock()
		defer mu.Unlock()
		switch e := event.(type) {
		case *network.EventRequestWillBeSent:
			if !slices.ContainsFunc(allowed, func(o string) bool { return strings.HasPrefix(e.Request.URL, o+"/") }) {
				complaints = append(complaints, "loaded "+e.Request.URL)
			}
		case *log.EventEntryAdded:
			if e.Entry.Source != "network" { // a refusal's status is for the test to judge
				complaints = append(complaints, e.Entry.Text)
			}
		case *runtime.EventExceptionThrown:
			complaints = append(complaints, e.ExceptionDetails.Text)
		}
	}))
	t.Cleanup(func() {
		mu.Lock()
		defer mu.Unlock()
		assert.Empty(t, complaints)
	})
	tab.Do(chromedp.EmulateViewport(1200, 700), chromedp.Navigate(origin+"/"))
	return tab
}

// Load carries out steps that lead to another page, and returns its status.
func (tab *Tab) Load(steps ...chromedp.Action[chromedp.Void]) int {
	tab.t.Helper()
	response, err := chromedp.RunResponse(tab.ctx, steps...)
	require.NoError(tab.t, err)
	return int(response.Status)
}

// Fits checks that nothing that a selector matches has to be scrolled sideways, on
// a phone or a laptop, and keeps a screenshot of each.
func (tab *Tab) Fits(name, selector string) {
	tab.t.Helper()
	for _, width := range []int64{390, 1200} {
		tab.Do(chromedp.EmulateViewport(width, 700))
		tab.keepScreenshot(fmt.Sprintf("%s-%d.png", name, width))
		wide := fmt.Sprintf(`[...document.querySelectorAll(%q)].filter(e => e.scrollWidth > e.clientWidth).map(e => e.tagName + '#' + e.id)`, selector)
		assert.Empty(tab.t, Eval[[]string](tab, wide), "%s at %d pixels", name, width)
	}
}

package release_test

import (
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
)

// The manual is tested from its own text. What becomes of a fenced block depends on its language:
//
//	sh                runs, with the others of its page (TestManualCommands)
//	text              must be among what those print, numbers aside
//	hints             is given to collio hints, which must use all of it
//	go                is type-checked (TestManualGo)
//	mermaid, diagram  is a picture
//
// A block whose first line is a comment with a file's name is saved under that
// name, for a later command to use. Any other language needs that.
func TestManualBlocksAreCovered(t *testing.T) {
	pages := manualPages(t)
	for _, page := range pages {
		setup, commands := pageSetups[page.path], ""
		for _, b := range slices.Backward(page.blocks) {
			switch {
			case b.language == "sh":
				commands += b.text
			case b.file() != "":
				used := b.language == "go" || strings.Contains(commands+setup.after, path.Base(b.file()))
				assert.True(t, used, "%s: no later command uses %s", b.place, b.file())
			case !slices.Contains([]string{"text", "hints", "go", "mermaid", "diagram"}, b.language):
				t.Errorf("%s: nothing tests a block of %q: see the comment on this test", b.place, b.language)
			}
		}
		for old := range setup.replace {
			assert.Contains(t, commands, old, "%s no longer needs this replacement", page.path)
		}
		if setup.runBy != "" {
			assert.True(t, sourceWords(t).anywhere(setup.runBy), "%s: there is no %s", page.path, setup.runBy)
		}
	}
	for name := range pageSetups {
		assert.True(t, slices.ContainsFunc(pages, func(p manualPage) bool { return p.path == name }), "there is no page %s", name)
	}
}

func inCheckout(name string) bool {
	_, err := os.Stat(filepath.Join(checkoutDir, name))
	return err == nil
}

func TestManualLinksLeadSomewhere(t *testing.T) {
	pages, fromREADME := manualPages(t), []string{"README.md"}
	for _, page := range pages {
		for _, link := range page.links() {
			if strings.Contains(link, "://") {
				continue
			}
			file, anchor, _ := strings.Cut(link, "#")
			target := page.path
			if file != "" {
				target = path.Join(path.Dir(page.path), file)
			}
			if !inCheckout(target) {
				t.Errorf("%s: the link %s leads nowhere", page.path, link)
			} else if anchor != "" && !slices.Contains(readManualPage(t, target).anchors(), anchor) {
				t.Errorf("%s: the link %s leads to no heading", page.path, link)
			}
			if page.path == "README.md" {
				fromREADME = append(fromREADME, target)
			}
		}
	}
	for _, page := range pages {
		assert.True(t, slices.Contains(fromREADME, page.path), "the README has no link to %s", page.path)
	}
}

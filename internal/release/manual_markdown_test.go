package release_test

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// manualPage is a Markdown file, cut into fenced blocks and the rest.
type manualPage struct {
	path   string // in the checkout
	blocks []fenced
	prose  string // the page, with the lines of its blocks blank
}

type fenced struct {
	place    string // PATH:LINE of the opening fence
	language string
	text     string
}

func manualPages(t *testing.T) []manualPage {
	paths, err := filepath.Glob(filepath.Join(checkoutDir, "docs", "*.md"))
	require.NoError(t, err)
	require.NotEmpty(t, paths)
	pages := []manualPage{readManualPage(t, "README.md"), readManualPage(t, "CONTRIBUTING.md")}
	for _, path := range paths {
		pages = append(pages, readManualPage(t, "docs/"+filepath.Base(path)))
	}
	return pages
}

func readManualPage(t *testing.T, path string) manualPage {
	text, err := os.ReadFile(filepath.Join(checkoutDir, path))
	require.NoError(t, err)
	page, err := parseManualPage(path, string(text))
	require.NoError(t, err)
	return page
}

func parseManualPage(path, text string) (manualPage, error) {
	page := manualPage{path: path}
	var prose strings.Builder
	var open *fenced
	var indent string
	for i, line := range strings.Split(text, "\n") {
		before, language, isFence := strings.Cut(line, "```")
		isFence = isFence && strings.TrimSpace(before) == ""
		switch {
		case isFence && open == nil:
			open, indent = &fenced{place: fmt.Sprint(path, ":", i+1), language: language}, before
		case isFence:
			page.blocks, open = append(page.blocks, *open), nil
		case open != nil:
			open.text += strings.TrimPrefix(line, indent) + "\n"
		default:
			prose.WriteString(line)
		}
		prose.WriteByte('\n')
	}
	if open != nil {
		return page, fmt.Errorf("%s: the block has no end", open.place)
	}
	page.prose = prose.String()
	return page, nil
}

var (
	fileComment = regexp.MustCompile(`^(?:#|//|/\*) ([\w./-]+\.\w+)(?: \*/)?\n`)
	codeSpan    = regexp.MustCompile("`([^`]+)`")
	linkTarget  = regexp.MustCompile(`\]\(([^)\s]+)\)`)
	headingLine = regexp.MustCompile(`(?m)^#+ (.*)$`)
	notInAnchor = regexp.MustCompile(`[^\pL\pN_ -]`)
)

// file is the name that the block gives itself in its first line, if any.
func (b fenced) file() string {
	if m := fileComment.FindStringSubmatch(b.text); m != nil && b.language != "sh" {
		return m[1]
	}
	return ""
}

// shellLines cuts a script into its commands: one on each line, unless a backslash continues it.
func shellLines(script string) (commands []string) {
	for line := range strings.Lines(strings.ReplaceAll(script, "\\\n", "")) {
		if line = strings.TrimSpace(line); line != "" && line[0] != '#' {
			commands = append(commands, line)
		}
	}
	return commands
}

// spans gives the inline code, as it is shown.
func (p manualPage) spans() (spans []string) {
	for _, m := range codeSpan.FindAllStringSubmatch(p.prose, -1) {
		spans = append(spans, strings.Join(strings.Fields(strings.ReplaceAll(m[1], `\|`, "|")), " "))
	}
	return spans
}

func (p manualPage) links() (targets []string) {
	for _, m := range linkTarget.FindAllStringSubmatch(codeSpan.ReplaceAllString(p.prose, "code"), -1) {
		targets = append(targets, m[1])
	}
	return targets
}

// anchors gives those of the headings, as GitHub makes them.
func (p manualPage) anchors() (anchors []string) {
	for _, m := range headingLine.FindAllStringSubmatch(p.prose, -1) {
		anchors = append(anchors, strings.ReplaceAll(notInAnchor.ReplaceAllString(strings.ToLower(m[1]), ""), " ", "-"))
	}
	return anchors
}

func TestManualMarkdownIsRead(t *testing.T) {
	page, err := parseManualPage("a.md", strings.ReplaceAll(`## What "whole" means, 'cp'
See [it](b.md#c), 'a[0](1)' and 'on\|off
now'.
1. A step:
   '''sh
   # no.heading
   one \
   two
   '''
'''toml
# site.toml
'''`, "'", "`"))
	require.NoError(t, err)
	assert.Equal(t, []string{"what-whole-means-cp"}, page.anchors())
	assert.Equal(t, []string{"b.md#c"}, page.links())
	assert.Equal(t, []string{"cp", "a[0](1)", "on|off now"}, page.spans())
	require.Len(t, page.blocks, 2)
	assert.Equal(t, "a.md:5", page.blocks[0].place)
	assert.Equal(t, []string{"one two"}, shellLines(page.blocks[0].text))
	assert.Equal(t, []string{"", "site.toml"}, []string{page.blocks[0].file(), page.blocks[1].file()})

	_, err = parseManualPage("a.md", "```sh\n")
	assert.ErrorContains(t, err, "a.md:1")
}

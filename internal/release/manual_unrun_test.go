package release_test

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
)

// unrunCommand is a kind of command that cannot run inside a test.
type unrunCommand struct {
	pattern *regexp.Regexp
	reason  string
	check   func(t *testing.T, words []string) error // of the command, from where the pattern matches
}

var unrunCommands = []unrunCommand{
	{regexp.MustCompile(`\bgo test `), "it is the test suite, or a benchmark", checkGoTest},
	{regexp.MustCompile(`^\.ci/run\b`), "it is CI, which runs this test", checkScript},
	{regexp.MustCompile(`^make (test|lint|clean)\b`), "it is the test suite or the linter, or removes the user's build", checkTargets},
	{regexp.MustCompile(`^make (build|install|dist)\b`), "it compiles everything anew; the tests with the tag dist run it", checkTargets},
	{regexp.MustCompile(`^bench/peers/(compare|chart) `), "it is a benchmark of some minutes, or draws that one's result", checkScript},
	{
		regexp.MustCompile(`^bench/cluster/with-cephfs \d+ bench/peers/compare `), "it is that benchmark on a CephFS of its own",
		func(t *testing.T, words []string) error { return checkScript(t, words[2:]) },
	},
	{regexp.MustCompile(`\./pingpong `), "it is a benchmark that needs two idle cores", wordsIn("bench/pingpong/pingpong.c")},
}

// unrun returns the kind of a command that cannot run, and its words; or nil.
func unrun(command string) (*unrunCommand, []string) {
	command, _, _ = strings.Cut(command, " #")
	for i, kind := range unrunCommands {
		if at := kind.pattern.FindStringIndex(command); at != nil {
			var words []string
			for _, word := range shellWord.FindAllString(command[at[0]:], -1) {
				words = append(words, strings.Trim(word, `'"`))
			}
			return &unrunCommands[i], words
		}
	}
	return nil, nil
}

var shellWord = regexp.MustCompile(`'[^']*'|"[^"]*"|\S+`)

// checkGoTest demands that the packages exist, and that each name in -run, -bench and -fuzz matches something there.
func checkGoTest(t *testing.T, words []string) error {
	var names []string
	for _, word := range words {
		if word != "." && !strings.HasPrefix(word, "./") {
			continue
		}
		prefix, below := strings.CutSuffix(strings.TrimPrefix(word, "./"), "...")
		found := word == "." // the pattern of -bench
		for folder, inFolder := range sourceWords(t) {
			if folder == strings.TrimSuffix(prefix, "/") || below && strings.HasPrefix(folder, prefix) {
				found = true
				for name := range inFolder {
					names = append(names, name)
				}
			}
		}
		if !found {
			return fmt.Errorf("there is no package %s", word)
		}
	}
	for i, word := range words[:len(words)-1] {
		kind, ok := map[string]string{"-run": "Test", "-bench": "Benchmark", "-fuzz": "Fuzz"}[word]
		if !ok || words[i+1] == "^$" {
			continue
		}
		top, _, _ := strings.Cut(words[i+1], "/")
		for choice := range strings.SplitSeq(top, "|") {
			pattern, err := regexp.Compile(choice)
			if err != nil {
				return err
			}
			if !slices.ContainsFunc(names, func(name string) bool { return strings.HasPrefix(name, kind) && pattern.MatchString(name) }) {
				return fmt.Errorf("%s %s matches nothing", word, choice)
			}
		}
	}
	return nil
}

// mentions demands that a file of the checkout have each of the words.
func mentions(file string, words []string) error {
	text, err := os.ReadFile(filepath.Join(checkoutDir, file))
	for _, word := range words {
		if !strings.Contains(string(text), word) {
			err = errors.Join(err, fmt.Errorf("%s knows no %s", file, strings.TrimSpace(word)))
		}
	}
	return err
}

// checkScript demands that a script exist and know the flags.
func checkScript(_ *testing.T, words []string) error {
	return mentions(words[0], flagsIn(strings.Join(words, " ")))
}

func checkTargets(_ *testing.T, words []string) error {
	var targets []string
	for _, word := range words[1:] {
		if strings.Contains(word, "=") {
			break
		}
		targets = append(targets, "\n"+word+":")
	}
	return mentions("Makefile", targets)
}

// wordsIn demands that a program's source know its first argument.
func wordsIn(source string) func(*testing.T, []string) error {
	return func(_ *testing.T, words []string) error { return mentions(source, words[1:2]) }
}

// With -v, this lists the commands that do not run, with the reasons.
func TestManualUnrunCommandsAreSound(t *testing.T) {
	for _, page := range manualPages(t) {
		commands := page.spans()
		for _, b := range page.blocks {
			if b.language == "sh" {
				commands = append(commands, shellLines(b.text)...)
			}
		}
		for _, command := range commands {
			if kind, words := unrun(command); kind != nil {
				t.Logf("%s: %s: %s", page.path, command, kind.reason)
				if err := kind.check(t, words); err != nil {
					t.Errorf("%s: %s: %v", page.path, command, err)
				}
			}
		}
	}
}

func TestManualUnsoundCommandsAreNoticed(t *testing.T) {
	for command, want := range map[string]string{
		"go test ./nowhere":                           "no package ./nowhere",
		"go test -run '^$' -bench '.|Absent' ./mpiio": "-bench Absent matches nothing",
		"bench/peers/compare --absent 1":              "knows no --absent",
		"make test absent":                            "knows no absent",
	} {
		kind, words := unrun(command)
		assert.ErrorContains(t, kind.check(t, words), want)
	}
}

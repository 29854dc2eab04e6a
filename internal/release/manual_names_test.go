package release_test

import (
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"unicode"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// wordsByFolder has the identifiers, and the words in strings and comments, of the code in each folder.
type wordsByFolder map[string]map[string]bool

func (w wordsByFolder) anywhere(word string) bool {
	for _, words := range w {
		if words[word] {
			return true
		}
	}
	return false
}

var sourceWordsOnce = sync.OnceValues(func() (wordsByFolder, error) {
	all, checkout := wordsByFolder{}, os.DirFS(checkoutDir)
	err := fs.WalkDir(checkout, ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case name == ".git" || name == "build" || name == "dist" || entry.Name() == "testdata":
			return fs.SkipDir
		case !slices.Contains([]string{".go", ".c", ".h"}, path.Ext(name)) || strings.HasPrefix(name, "internal/release/manual"):
			return nil
		}
		text, err := fs.ReadFile(checkout, name)
		words := all[path.Dir(name)]
		if words == nil {
			words = map[string]bool{}
			all[path.Dir(name)] = words
		}
		for word := range strings.FieldsFuncSeq(string(text), func(r rune) bool { return r != '_' && !unicode.IsLetter(r) && !unicode.IsDigit(r) }) {
			words[word] = true
		}
		return err
	})
	return all, err
})

func sourceWords(t *testing.T) wordsByFolder {
	words, err := sourceWordsOnce()
	require.NoError(t, err)
	return words
}

// commandFlags maps each command, as "collio hsm serve", to its flags.
type commandFlags map[string][]string

// recordedCommands reads the record that cmd/collio's tests hold to the program.
func recordedCommands(t *testing.T) commandFlags {
	text, err := os.ReadFile(filepath.Join(checkoutDir, "api", "commands.txt"))
	require.NoError(t, err)
	commands := commandFlags{}
	for line := range strings.Lines(string(text)) {
		command, _, _ := strings.Cut(strings.TrimSpace(line), " -")
		commands[command] = append(commands[command], flagsIn(line)...)
	}
	return commands
}

var (
	flagWord       = regexp.MustCompile(`(?:^|[ \[|{])(--[a-z][a-z-]*|-[a-zA-Z]\b)`)
	subcommandWord = regexp.MustCompile(`^[a-z][a-z0-9|]*$`)
)

func flagsIn(text string) (flags []string) {
	for _, m := range flagWord.FindAllStringSubmatch(text, -1) {
		flags = append(flags, m[1])
	}
	return flags
}

func (c commandFlags) isGroup(command string) bool {
	for other := range c {
		if strings.HasPrefix(other, command+" ") {
			return true
		}
	}
	return false
}

// check returns what is wrong with the arguments of a command. Those may offer subcommands as a|b.
func (c commandFlags) check(command string, args []string) error {
	if _, ok := c[command]; !ok {
		return fmt.Errorf("there is no command %s", command)
	}
	if len(args) > 0 && c.isGroup(command) && subcommandWord.MatchString(args[0]) {
		if args[0] == "help" || args[0] == "completion" { // cobra's own
			return nil
		}
		for word := range strings.SplitSeq(args[0], "|") {
			if err := c.check(command+" "+word, args[1:]); err != nil {
				return err
			}
		}
		return nil
	}
	for _, flag := range flagsIn(strings.Join(args, " ")) {
		if flag != "--help" && !slices.Contains(c[command], flag) {
			return fmt.Errorf("%s has no flag %s", command, flag)
		}
	}
	return nil
}

func (c commandFlags) anywhere(flag string) bool {
	for _, flags := range c {
		if slices.Contains(flags, flag) {
			return true
		}
	}
	return flag == "--help" || slices.Contains(otherProgramsFlags, flag)
}

var (
	definedName   = regexp.MustCompile(`\b(?:collio_[a-z_]*[a-z]|COLLIO_[A-Z0-9_]+|(?:Test|Benchmark|Fuzz)[A-Z][a-zA-Z0-9]*[a-z]\w*)\b`)
	qualifiedName = regexp.MustCompile(`(?:^|[^\w/.])([a-z0-9]+)\.([A-Z]\w*)`)
	checkoutPath  = regexp.MustCompile(`^(?:advisor|api|base|bench|chunkmap|cmd|comm|docs|engine|examples|hsm|internal|layout|mpiio|storage|tools|transport)/[a-z0-9_./-]+$`)
)

// publicFolders maps the name of each public package to its folder.
func publicFolders(t *testing.T) map[string]string {
	folders := map[string]string{}
	for _, p := range ourPackages(t) {
		if p.public() {
			folders[p.Name] = p.folder()
		}
	}
	return folders
}

// Inline code names only commands, flags, hints, variables, tests, Go names and paths that exist.
func TestManualNamesExist(t *testing.T) {
	commands, words, folders := recordedCommands(t), sourceWords(t), publicFolders(t)
	for _, page := range manualPages(t) {
		for _, span := range page.spans() {
			var missing []string
			if rest, ok := strings.CutPrefix(span, "collio "); ok {
				if err := commands.check("collio", strings.Fields(rest)); err != nil {
					t.Errorf("%s: `%s`: %v", page.path, span, err)
				}
			} else if strings.HasPrefix(span, "--") {
				missing = slices.DeleteFunc(flagsIn(span), commands.anywhere)
			}
			missing = append(missing, slices.DeleteFunc(definedName.FindAllString(span, -1), words.anywhere)...)
			for _, m := range qualifiedName.FindAllStringSubmatch(span, -1) {
				if folder, ok := folders[m[1]]; ok && !words[folder][m[2]] {
					missing = append(missing, m[1]+"."+m[2])
				}
			}
			if checkoutPath.MatchString(span) && !inCheckout(span) && !inCheckout("internal/"+span) {
				missing = append(missing, span)
			}
			if len(missing) > 0 {
				t.Errorf("%s: `%s`: there is no %s", page.path, span, strings.Join(missing, " or "))
			}
		}
	}
}

func TestManualWrongCommandsAreNoticed(t *testing.T) {
	commands := recordedCommands(t)
	for line, want := range map[string]string{
		"hsm purge|thaw NAME":   "there is no command collio hsm thaw",
		"hsm pin [--on] NAME":   "collio hsm pin has no flag --on",
		"mkdir -x dir":          "collio mkdir has no flag -x",
		"hsm pin [--off] NAME":  "<nil>",
		"hsm drive off|on NAME": "<nil>",
	} {
		assert.Equal(t, want, fmt.Sprint(commands.check("collio", strings.Fields(line))))
	}
}

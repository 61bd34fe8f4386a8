package release

import (
	"encoding/json"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/kalmesh/kalmesh/internal/testutil/natstest"
)

// names is a set of things that another program may rely on, each a line of text.
type names map[string]bool

func (n names) add(words ...string) { n[strings.Join(words, " ")] = true }

// addMatches adds the first group of every match.
func (n names) addMatches(prefix, pattern, text string) {
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		n.add(prefix, match[1])
	}
}

func (n names) addJSON(t *testing.T, prefix, text string) {
	t.Helper()
	var document any
	natstest.Must(t, json.Unmarshal([]byte(text), &document))
	n.addKeys(prefix+" ", document)
}

// addKeys adds the path to every value of a decoded document, with its type.
func (n names) addKeys(path string, value any) {
	switch value := value.(type) {
	case map[string]any:
		for key, member := range value {
			n.addKeys(path+"."+key, member)
		}
	case []any:
		for _, item := range value {
			n.addKeys(path+"[]", item)
		}
	case nil: // any type may take its place
	case string, bool:
		n.add(path, fmt.Sprintf("%T", value))
		return
	default:
		n.add(path, "number")
		return
	}
	n.add(path)
}

// missing returns the released names that n lacks. New ones are welcome.
func (n names) missing(t *testing.T, kind string) []string {
	t.Helper()
	var all []string
	for _, path := range stored(t, "names/"+kind+".txt", func() string { return strings.Join(slices.Sorted(maps.Keys(n)), "\n") + "\n" }) {
		all = append(all, strings.Split(strings.TrimSuffix(readFile(t, path), "\n"), "\n")...)
	}
	slices.Sort(all)
	return slices.DeleteFunc(slices.Compact(all), func(name string) bool {
		// A key with a typed value is there too.
		return n[name] || n[name+" number"] || n[name+" string"] || n[name+" bool"]
	})
}

func holdNames(t *testing.T, kind string, present names) {
	t.Helper()
	if gone := present.missing(t, kind); len(gone) > 0 {
		t.Errorf("these were released, and are gone:\n%s", strings.Join(gone, "\n"))
	}
}

func TestFlags(t *testing.T) {
	flags := names{}
	for program := range programs {
		flags.addHelp(t, program)
	}
	holdNames(t, "flags", flags)
}

var (
	commandList = regexp.MustCompile(`(?s)Available Commands:\n(.*?)\n\n`)
	flagLine    = regexp.MustCompile(`(?m)^  (?:(-\w), |    )(--[\w-]+)(?: (\S+))?  (.*)$`)
)

// addHelp adds a command's flags, with their short forms, choices and
// variables, and then those of its subcommands.
func (n names) addHelp(t *testing.T, words ...string) {
	t.Helper()
	command := strings.Join(words, " ")
	help := start(t, words[0], append(slices.Clone(words[1:]), "--help")...).Succeed()
	for _, match := range flagLine.FindAllStringSubmatch(help, -1) {
		short, flag, value, usage := match[1], match[2], match[3], match[4]
		if choices := strings.Split(value, "|"); len(choices) > 1 {
			for _, choice := range choices {
				n.add(command, flag, choice)
			}
		}
		if value != "" {
			flag += " VALUE"
		}
		n.add(command, flag)
		if short != "" {
			n.add(command, flag, "or", short)
		}
		n.addMatches(command+" "+flag+" or", `\[(\$\w+)\]`, usage)
	}
	if list := commandList.FindStringSubmatch(help); list != nil {
		for line := range strings.Lines(list[1]) {
			name := strings.Fields(line)[0]
			n.add(command, name)
			if name != "help" && name != "completion" { // these are cobra's
				n.addHelp(t, append(slices.Clone(words), name)...)
			}
		}
	}
}

func TestJSONKeys(t *testing.T) {
	keys := names{}
	for _, command := range []string{
		"design ring4 --all --loss 0.1",
		"design ring4 --switching testdata/storms.yaml",
		"design " + cart,
		"compare " + cart,
		"compare ring4",
		"simulate ring4 --runs 4 --ticks 20",
		"run ring4 --ticks 20",
	} {
		args := strings.Fields(command)
		text := output(t, append(args, "--json")...)
		keys.addJSON(t, args[0], text)
		if args[0] == "compare" {
			keys.addMatches("compare name", `"name": "(\w+)"`, text)
		}
	}
	holdNames(t, "json", keys)
}

func TestComposeServicesAndVariables(t *testing.T) {
	file, found := output(t, "compose", "ring4"), names{}
	found.addMatches("variable", `\$\{(\w+)`, file)
	_, services, _ := strings.Cut(file, "\nservices:\n")
	found.addMatches("service", `(?m)^  "?(\w+)"?:`, services)
	holdNames(t, "compose", found)
}

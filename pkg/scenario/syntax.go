package scenario

import (
	"regexp"
	"sort"
	"strconv"
	"strings"
)

var (
	yamlMessage = regexp.MustCompile(`(?s)^(?:yaml: )?(?:line (\d+): )?(.*)$`)
	// foreignMark is a Markdown fence or another language's comment.
	foreignMark = regexp.MustCompile(`^\s*(\x60{3}|//|/\*)`)
)

// syntaxError puts the YAML library's complaint in a user's terms.
func syntaxError(text string, err error) *Error {
	parts := yamlMessage.FindStringSubmatch(err.Error())
	line, _ := strconv.Atoi(parts[1])
	problem := parts[2]
	if strings.Contains(problem, "exceeded max depth") {
		return tooDeep(max(line, 1))
	}
	lines := strings.SplitAfter(text, "\n")
	line = min(max(faultyLine(lines, err, line), 1), len(lines))
	for i, earlier := range lines[:line] {
		if mark := foreignMark.FindStringSubmatch(earlier); mark != nil {
			return errorAt(i+1, "not valid YAML: a line starts with %s", mark[1]).fix("remove it; comments start with #")
		}
	}
	return &Error{Line: line, Cause: "not valid YAML: " + problem, Fix: syntaxFix(problem, lines[line-1]), Err: err}
}

// faultyLine finds the line at which err arises. The library often names the
// start of the enclosing block instead, or the line before, or none.
func faultyLine(lines []string, err error, reported int) int {
	const affordable = 128 << 10 // bytes to parse a dozen times over
	if len(strings.Join(lines, "")) > affordable {
		return reported
	}
	fails := func(n int, ending string) bool {
		_, got := decodeYAML(strings.Join(lines[:n], "") + ending)
		return got != nil && got.Error() == err.Error()
	}
	// The comma keeps a list that is merely cut short from failing alike.
	line := sort.Search(len(lines)+1, func(n int) bool { return fails(n, "\n,") })
	if line > len(lines) || strings.Contains(err.Error(), "expected ','") {
		// A bracket left open: blame the line that leaves it so.
		return sort.Search(len(lines), func(n int) bool { return fails(n, "") })
	}
	return line
}

func syntaxFix(problem, line string) string {
	indent := line[:len(line)-len(strings.TrimLeft(line, " \t-"))]
	switch {
	case strings.Contains(problem, "expected ','") && !strings.ContainsAny(line, curlyQuotes):
		return "close each [ and { from this line on, and put a comma between items"
	case strings.Contains(indent, "\t") || strings.Contains(problem, "tab character"):
		return "indent with spaces, not tabs"
	case strings.ContainsAny(line, curlyQuotes):
		return `replace the curly quotes with straight ones (")`
	case strings.Contains(problem, "anchor"):
		return "define it with &name above its first use"
	case strings.Contains(problem, "escape") || strings.Contains(problem, "hexdecimal"):
		return "write paths with / or in single quotes"
	case strings.Contains(problem, "end of stream") || strings.Contains(problem, "node content"):
		return "close each quote and bracket, and remove stray commas"
	case strings.Contains(problem, "control characters"):
		return "save the file as plain text"
	}
	return `line up the keys of a section, write each as "key: value", and start comments with #`
}

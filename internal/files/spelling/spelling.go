// Package spelling words messages for people: it writes counts and lists, and finds what
// a mistyped word was meant to be.
package spelling

import (
	"fmt"
	"strings"
)

// longestWord bounds the work: nothing longer is a slip for a name.
const longestWord = 128

// Suggest tells someone who wrote word what they could have written.
func Suggest(word string, choices []string) string {
	if near, ok := Nearest(word, choices); ok {
		return fmt.Sprintf("did you mean %q?", near)
	}
	return "choose from " + Enumerate(choices)
}

// Nearest finds the choice that word is most likely a slip for.
func Nearest(word string, choices []string) (string, bool) {
	if len(word) > longestWord {
		return "", false
	}
	best, least := "", (len(word)+1)/3+1
	for _, choice := range choices {
		d := editDistance(strings.ToLower(word), strings.ToLower(choice))
		// In a tie the same length wins: xa is likelier ax than x.
		if d < least || d == least && best != "" && len(best) != len(word) && len(choice) == len(word) {
			best, least = choice, d
		}
	}
	return best, best != ""
}

// editDistance counts the insertions, deletions, replacements and swaps of
// adjacent bytes that turn a into b.
func editDistance(a, b string) int {
	older, old, row := make([]int, len(b)+1), make([]int, len(b)+1), make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		older, old, row = old, row, older
		row[0] = i + 1
		for j := range len(b) {
			replace := old[j]
			if a[i] != b[j] {
				replace++
			}
			row[j+1] = min(replace, old[j+1]+1, row[j]+1)
			if i > 0 && j > 0 && a[i] == b[j-1] && a[i-1] == b[j] {
				row[j+1] = min(row[j+1], older[j-1]+1)
			}
		}
	}
	return row[len(b)]
}

package spelling

import (
	"fmt"
	"strconv"
	"strings"
)

// Count writes a number with its noun, as in "1 row", "2 rows", "3 biases" and "4 topologies".
func Count(n int, noun string) string {
	switch {
	case n == 1:
	case strings.HasSuffix(noun, "s"):
		noun += "es"
	case strings.HasSuffix(noun, "y") && !strings.ContainsAny(noun[max(0, len(noun)-2):], "aeiou"):
		noun = strings.TrimSuffix(noun, "y") + "ies"
	default:
		noun += "s"
	}
	return fmt.Sprint(n, " ", noun)
}

// Round rounds a number to so many significant decimal digits.
func Round(x float64, digits int) float64 {
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(x, 'g', digits, 64), 64) // it fails only by overflow, to ±Inf
	return rounded
}

// Enumerate is [List] for up to a dozen names, which suits most messages.
func Enumerate(names []string) string { return List(names, 12) }

// List joins the first names with commas, and counts the rest, as in "a, b and 7 more".
func List(names []string, most int) string {
	if len(names) <= most {
		return strings.Join(names, ", ")
	}
	return fmt.Sprintf("%s and %d more", strings.Join(names[:most], ", "), len(names)-most)
}

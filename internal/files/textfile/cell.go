package textfile

import (
	"strings"
	"unicode/utf8"
)

// SafeCell returns a name that a spreadsheet will show as text, and never run
// as a formula. It is for names only: a negative number would become text too.
func SafeCell(name string) string {
	first, _ := utf8.DecodeRuneInString(strings.TrimSpace(name))
	if strings.ContainsRune("=+-@＝＋－＠", first) || strings.IndexAny(name, "\t\r\n") == 0 {
		return "'" + name
	}
	return name
}

// AppendCell adds text to a line of CSV, in quotes if it needs them.
func AppendCell(line []byte, text string) []byte {
	if strings.ContainsAny(text, ",\"\r\n") {
		text = `"` + strings.ReplaceAll(text, `"`, `""`) + `"`
	}
	return append(line, text...)
}

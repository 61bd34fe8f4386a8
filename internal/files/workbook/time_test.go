package workbook

import "testing"

func TestNumberFormats(t *testing.T) {
	for want, codes := range map[cellKind][]string{
		kindNumber: {
			"General", `General" ms"`, `0.0 "days"`, `0.0\ \m`, "0.0 m", `"May" 0`, "[Red]0.0;[Blue]-0.0", "0.00E+00", "# ??/??", "0%", "@",
			`[$USD] #,##0.00`, `_-* #,##0.00\ [$€-407]_-;\-* #,##0.00\ [$€-407]_-`, "000-00-0000",
		},
		kindDate:    {"[$-409]mmm-yy;@", "h:mm AM/PM", "mm:ss.000", "yyyymmdd", "dddd", `yyyy"年"m"月"d"日"`, `DD\.MM\.YYYY\ hh\.mm`, "[$-F400]h:mm:ss"},
		kindElapsed: {"[h]:mm", "[mm]:ss.0", "[s]"},
	} {
		for _, code := range codes {
			if got := customKind(code); got != want {
				t.Errorf("%s is of kind %d, want %d", code, got, want)
			}
		}
	}
}

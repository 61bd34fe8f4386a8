package report

import (
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/kalmesh/kalmesh/internal/files/spelling"
	"github.com/kalmesh/kalmesh/internal/render/texttable"
)

// String has four significant digits.
func (f Figure) String() string {
	switch size := math.Abs(float64(f)); {
	case math.IsNaN(size):
		return "-"
	case !f.bounded():
		return "unbounded"
	case size >= 999.95 && size < 1e7:
		return fmt.Sprintf("%.0f", float64(f))
	case size == 0:
		return "0"
	}
	return fmt.Sprintf("%#.4g", float64(f))
}

// rounding is the share of an error below which another is taken for 0.
const rounding = 1e-15

// times is f as a multiple of base.
func (f Figure) times(base Figure) string {
	if ratio := f / base; ratio < 1/rounding {
		return ratio.String()
	}
	return "-"
}

// nearOne keeps enough digits to tell a number from 1.
func nearOne(v float64) string {
	digits := 4
	if gap := math.Abs(v - 1); gap > 1e-12 {
		digits = max(digits, 2-int(math.Floor(math.Log10(gap))))
	}
	return strconv.FormatFloat(v, 'g', digits, 64)
}

func percent(share float64) string {
	if share >= 1 {
		return fmt.Sprintf("%.0f%%", 100*share)
	}
	return fmt.Sprintf("%.3g%%", 100*share)
}

// list joins the names, and unless all is set only counts those past the first few.
func list(names []string, all bool) string {
	const few = 8
	if all {
		return strings.Join(names, ", ")
	}
	return spelling.List(names, few)
}

// page is text being laid out.
type page struct{ strings.Builder }

func (p *page) line(format string, args ...any) { fmt.Fprintf(p, format+"\n", args...) }

// fact writes a line under a label, which is empty to go on from the last.
func (p *page) fact(label, format string, args ...any) {
	p.line("%-12s %s", label, fmt.Sprintf(format, args...))
}

// table aligns its columns to the right, but for the first and the one numbered left.
func (p *page) table(rows [][]string, left int) {
	p.WriteString(texttable.Layout{Left: []int{0, left}, Gap: 2}.Text(rows))
}

package monitor

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/kalmesh/kalmesh/internal/render/texttable"
)

// columns aligns a table: the first two columns left, and the rest right.
func columns(out *strings.Builder, rows [][]string) {
	for _, row := range rows {
		for i, cell := range row {
			row[i] = Printable(cell)
		}
	}
	out.WriteString(texttable.Layout{Left: []int{0, 1}, Gap: 3}.Text(rows))
}

// Text is the summary as a person reads it.
func (s Summary) Text() string {
	const mostRows = 40
	var out strings.Builder
	if s.Ticks == 0 {
		return s.Scenario + ": stopped before the first tick\n"
	}
	against := "the truth"
	if s.Against != "truth" {
		against = "the central filter"
	}
	fmt.Fprintf(&out, "Summary of %s, %d ticks:\nmean squared error against %s, over the second half\n\n", s.Scenario, s.Ticks, against)
	rows := [][]string{{"node", "status", "error", "predicted", "× central", "raw error", "outliers"}}
	row := func(n NodeSummary) []string {
		return []string{
			n.ID, string(n.Status), figure(float64(n.MSE)), figure(float64(n.Variance)),
			ratio(float64(n.MSE / s.CentralMSE)), figure(float64(n.RawMSE)), fmt.Sprint(n.Outliers),
		}
	}
	if len(s.Nodes) <= mostRows {
		for _, n := range s.Nodes {
			rows = append(rows, row(n))
		}
	}
	mean := s.mean()
	outliers := mean.Outliers
	rows = append(rows, row(mean)[:6:6])
	if s.Against == "truth" {
		rows = append(rows, []string{"central", "", figure(float64(s.CentralMSE))})
	}
	for i, cells := range rows {
		if outliers == 0 && len(cells) == 7 {
			cells = cells[:6]
		}
		if s.Against != "truth" {
			cells = slices.Delete(cells, 3, 5) // both are about the truth
		}
		rows[i] = cells
	}
	columns(&out, rows)
	if len(s.Nodes) > mostRows {
		fmt.Fprintf(&out, "The mean is over %d nodes; --json lists each.\n", len(s.Nodes))
	}
	if findings := s.findings(); len(findings) > 0 {
		out.WriteString("\nOn the last tick:\n")
		for _, line := range findings {
			out.WriteString("  " + Printable(line) + "\n")
		}
	}
	return out.String()
}

// findings say which sensors are faulty, what is unseen, and why filters are not ok.
func (s Summary) findings() (lines []string) {
	byCause := map[string][]string{s.Cause: {centralFilter}}
	for _, n := range s.Nodes {
		if kind := s.Faulty[n.ID]; kind != "" {
			lines = append(lines, describeFault(n.ID, kind))
		}
		byCause[n.Cause] = append(byCause[n.Cause], n.ID)
	}
	if len(s.Unseen) > 0 {
		lines = append(lines, "no reading shows "+listed(s.Unseen))
	}
	delete(byCause, "")
	for _, cause := range slices.Sorted(maps.Keys(byCause)) {
		lines = append(lines, fmt.Sprintf("not ok (%s): %s", cause, nameFilters(byCause[cause])))
	}
	return lines
}

package monitor

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/kalmesh/kalmesh/internal/files/spelling"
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
	length := fmt.Sprintf("%d ticks", s.Ticks)
	if s.Targets > 0 {
		length += " and " + spelling.Count(int(s.Targets), "target")
	}
	measure, header, row := s.layout()
	fmt.Fprintf(&out, "Summary of %s, %s:\n%s, over the second half\n\n", s.Scenario, length, measure)
	rows := [][]string{header}
	if len(s.Nodes) <= mostRows {
		for _, n := range s.Nodes {
			rows = append(rows, row(n))
		}
	}
	mean, outliers := s.mean(), len(header)-1 // the last column
	rows = append(rows, row(mean)[:outliers])
	if s.Against == "truth" {
		rows = append(rows, []string{"central", "", figure(float64(s.CentralMSE))})
	}
	for i, cells := range rows {
		if mean.Outliers == 0 {
			rows[i] = cells[:min(len(cells), outliers)]
		}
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

// layout gives the table's columns. Real readings have no truth, and their states may have
// any units, so each counts in the central filter's standard deviations.
func (s Summary) layout() (measure string, header []string, row func(NodeSummary) []string) {
	if s.Against != "truth" {
		return "RMS distance, measured against the central filter in its standard deviations",
			[]string{"node", "status", "from central", "outliers"},
			func(n NodeSummary) []string {
				distance := ratio(float64(n.Distance)) + " sd"
				if math.IsNaN(float64(n.MSE)) {
					distance = none
				}
				return []string{n.ID, string(n.Status), distance, fmt.Sprint(n.Outliers)}
			}
	}
	return "mean squared error against the truth",
		[]string{"node", "status", "error", "predicted", "× central", "raw error", "outliers"},
		func(n NodeSummary) []string {
			return []string{
				n.ID, string(n.Status), figure(float64(n.MSE)), figure(float64(n.Variance)),
				ratio(float64(n.MSE / s.CentralMSE)), figure(float64(n.RawMSE)), fmt.Sprint(n.Outliers),
			}
		}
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
	if s.RefusedTargets > 0 {
		lines = append(lines, describeRefused(s.RefusedTargets))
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

package monitor

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/kalmesh/kalmesh/internal/mesh/status"
)

// Table is the live view, in at most the given number of lines. If the nodes do
// not all fit, it shows those in trouble and those with the largest error.
func (s Snapshot) Table(lines int) string {
	const frame = 6      // the heading, the rows that are no node's, and the count of the rest
	const shareAside = 3 // of the lines, that the answers and the remarks may each take
	var out strings.Builder
	out.WriteString(s.heading() + "\n")
	if s.HasTargets {
		s.writeTargets(&out, lines/shareAside)
	} else if len(s.Outputs) > 0 || s.Truth == nil {
		s.writeAnswers(&out, lines/shareAside)
	}
	remarks := s.remarks(min(lines/shareAside, lines-frame-strings.Count(out.String(), "\n")))
	nodes := s.Nodes
	if room := max(lines-frame-(strings.Count(out.String(), "\n")-1)-len(remarks), 1); len(nodes) > room {
		nodes = slices.SortedStableFunc(slices.Values(nodes), worseFirst)[:room]
	}
	if !s.hasTruth() {
		columns(&out, s.deviceRows(nodes))
	} else {
		columns(&out, s.errorRows(nodes))
	}
	if hidden := len(s.Nodes) - len(nodes); hidden > 0 {
		fmt.Fprintf(&out, "and %d more, none of them worse\n", hidden)
	}
	for _, remark := range remarks {
		out.WriteString(Printable(remark) + "\n")
	}
	return out.String()
}

func (s Snapshot) heading() string {
	when := fmt.Sprintf("tick %d", s.Tick)
	if s.Wall {
		when = s.Time.Format(time.DateTime)
	}
	what := "recent mean squared error against the truth"
	switch {
	case s.Tick == 0:
		return fmt.Sprintf("%s: waiting for the first tick, for %s\n", s.Scenario, span(s.Silence.Seconds()))
	case s.Stopped:
		return fmt.Sprintf("%s, %s: STOPPED, no new tick for %s\n", s.Scenario, when, span(s.Silence.Seconds()))
	case !s.hasTruth():
		what = "real readings"
	}
	var methods []string
	for _, node := range s.Nodes {
		if node.Status != Down && node.Method != "" && !slices.Contains(methods, node.Method) {
			methods = append(methods, node.Method)
		}
	}
	if at := slices.Index(methods, "forward"); at >= 0 {
		methods[at] = "forwarding"
	}
	if slices.Sort(methods); len(methods) > 0 {
		what += ", by " + Printable(strings.Join(methods, " and "))
	}
	return fmt.Sprintf("%s, %s: %s\n", s.Scenario, when, what)
}

// writeAnswers takes at most the given number of lines.
func (s Snapshot) writeAnswers(out *strings.Builder, lines int) {
	const frame = 2
	answers := s.answers()
	if lines <= frame || s.Tick == 0 {
		return
	}
	shown := answers[:min(len(answers), lines-frame)]
	rows := [][]string{{"central", "unit", "estimate", "sd", "truth"}}
	for _, a := range shown {
		spell := func(v float64) string { return Resolved(v, a.deviation) }
		rows = append(rows, []string{a.Name, a.Unit, spell(a.value), "±" + spell(a.deviation), spell(a.truth)})
	}
	if len(shown) < len(answers) {
		rows[0][0] = fmt.Sprintf("central, %d of %d", len(shown), len(answers))
	}
	if !slices.ContainsFunc(shown, func(a answer) bool { return a.Unit != "" }) {
		rows[0][1] = ""
	}
	for i := range rows {
		if s.Truth == nil {
			rows[i] = rows[i][:4]
		}
	}
	columns(out, rows)
	out.WriteString("\n")
}

// Condition is the part of the table that does not move with every tick. Where the
// table cannot be redrawn, it is worth printing again only once this has changed.
func (s Snapshot) Condition() string {
	var out strings.Builder
	fmt.Fprintln(&out, s.Tick > 0, s.Stopped, s.CentralStatus, s.Central.Cause, s.Central.Unseen, s.RefusedTargets > 0)
	for _, n := range s.Nodes {
		fmt.Fprintln(&out, n.ID, n.Status, n.Cause, n.Method, n.Fault, math.IsNaN(n.Device.Age), n.Device.Trouble != "")
	}
	return out.String()
}

// remarks say what is wrong with sensors and devices, and why filters are degraded.
func (s Snapshot) remarks(most int) (lines []string) {
	for _, fault := range s.Faulty {
		lines = append(lines, describeFault(fault.Sensor, fault.Kind))
	}
	if s.RefusedTargets > 0 {
		lines = append(lines, describeRefused(s.RefusedTargets))
	}
	if len(s.Central.Unseen) > 0 {
		lines = append(lines, "no reading shows "+listed(s.Central.Unseen))
	}
	if s.CentralStatus == Degraded && s.Central.Cause != string(status.Unseen) {
		lines = append(lines, "central: "+s.CentralReason)
	}
	lines = lines[:min(len(lines), max(most, 0))]
	for _, node := range s.Nodes {
		switch d := node.Device; {
		case len(lines) >= most:
		case d.Trouble != "":
			lines = append(lines, fmt.Sprintf("%s: no reading in the last message on %s: %s", node.ID, d.Subject, d.Trouble))
		case !s.hasTruth() && d.Subject != "" && math.IsNaN(d.Age):
			lines = append(lines, fmt.Sprintf("%s: no reading yet on %s", node.ID, d.Subject))
		case node.Status == Degraded && node.Reason != s.CentralReason:
			lines = append(lines, node.ID+": "+node.Reason)
		}
	}
	return lines
}

// status is padded, to keep the columns still when it changes.
func (s Snapshot) status(n Node) string {
	if s.Tick == 0 {
		n.Status = "waiting"
	}
	return fmt.Sprintf("%-*s", len(Converging), n.Status)
}

func (s Snapshot) errorRows(nodes []Node) [][]string {
	shown := min(len(s.Truth), 2)
	row := func(id, status string, e Estimate) []string {
		cells := []string{id, status, figure(e.MSE), figure(e.PredictedMSE), ratio(e.MSE / s.Central.MSE)}
		return append(cells, s.values(e.X, shown)...)
	}
	rows := [][]string{
		append([]string{"node", "status", "error", "predicted", "× central"}, s.States[:shown]...),
		append([]string{"truth", "", "", "", ""}, s.values(s.Truth, shown)...),
		row("central", string(s.CentralStatus), s.Central),
	}
	if s.HasTargets {
		rows = slices.Delete(rows, 1, 2)
	}
	for _, node := range nodes {
		if node.Status == Down {
			node.Estimate = unknown()
		}
		rows = append(rows, row(node.ID, s.status(node), node.Estimate))
	}
	return rows
}

// deviceRows are for real readings, where a node's error is its distance from the
// central filter.
func (s Snapshot) deviceRows(nodes []Node) [][]string {
	rows := [][]string{{"node", "status", "from central", "last reading", "age", "rate"}}
	for _, node := range nodes {
		row := []string{node.ID, s.status(node), none}
		if node.Status != Down {
			row[2] = ratio(node.Distance) + " sd"
		}
		if d := node.Device; !node.Relay {
			row = append(row, reading(d.Last), span(d.Age), rate(d.PerSecond))
		}
		rows = append(rows, row)
	}
	return rows
}

func reading(values []float64) string {
	const most = 2
	var cells []string
	for _, v := range values[:min(len(values), most)] {
		cells = append(cells, Resolved(v, math.NaN()))
	}
	if len(values) > most {
		cells = append(cells, "…")
	}
	return cmp.Or(strings.Join(cells, " "), none)
}

var severity = []Status{OK, Converging, Degraded, Down}

func worseFirst(a, b Node) int {
	return cmp.Or(slices.Index(severity, b.Status)-slices.Index(severity, a.Status), cmp.Compare(b.MSE, a.MSE))
}

// values spells the first states of x. The central filter's deviation sets the
// decimals, so that a column has one format.
func (s Snapshot) values(x []float64, count int) []string {
	cells := make([]string, count)
	for i := range cells {
		cells[i] = fmt.Sprintf("%9s", Resolved(entry(x, i), math.Sqrt(entry(s.Central.Var, i))))
	}
	return cells
}

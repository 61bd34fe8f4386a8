package report

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/kalmesh/kalmesh/internal/files/spelling"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// Text is the report for a person. Long lists are summarised unless all is set.
func (r *Design) Text(all bool) string {
	var p page
	p.line("%s", describe(r.Name, r.network))
	settings := spelling.Count(r.Rounds, "exchange") + " per tick"
	if r.RunsDesign() {
		settings = fmt.Sprintf("tuning %s, form %s, sync %s, %s", r.Tuning, r.Form, r.Sync, settings)
	}
	p.line("%s\n", settings)
	r.writeError(&p, all)
	if r.RunsDesign() {
		r.writeLoop(&p)
	}
	r.writeOffers(&p)
	r.writeRandomLinks(&p)
	r.writeWeakPoints(&p, all)
	r.writeChecks(&p, all)
	r.writeNewLink(&p)
	p.line("")
	r.writeNodes(&p, all)
	r.writeBasis(&p)
	return p.String()
}

func describe(name string, net estimator.Network) string {
	return fmt.Sprintf("%s: %s, %s, %s", name, spelling.Count(net.States(), "state"), spelling.Count(len(net.Sensors), "node"), spelling.Count(len(net.Links), "link"))
}

func (r *Design) writeError(p *page, all bool) {
	p.fact("Method", "%s", r.Why())
	if r.Start != "" {
		p.fact("", "but not at first, because %s", r.Start)
	}
	switch limit := r.Forward.MeanMSE; {
	case r.Intersects:
		p.fact("Error", "above the limit of %v, by how much only kalmesh simulate can say", limit)
	case r.CentralMSE > r.MeanMSE*rounding:
		p.fact("Error", "%v on average: %s × the central filter's, %s × the limit", r.MeanMSE, r.MeanMSE.times(r.CentralMSE), r.MeanMSE.times(limit))
	default:
		p.fact("Error", "%v on average, where the central filter has none", r.MeanMSE)
	}
	detectable := "yes"
	if r.Undetected != nil {
		detectable = "no: the sensors cannot see a motion of " + list(r.Undetected, all)
	}
	if r.Linearised {
		detectable += " (at x0)"
	}
	p.fact("Detectable", "%s", detectable)
}

// A gap to the limit of more than worthForwarding is pointed out. From about
// rivalGap on, measured on rings, the Kalman-consensus filter has less error.
const worthForwarding, rivalGap = 0.05, 0.15

// writeOffers sets the method that runs beside the other.
func (r *Design) writeOffers(p *page) {
	if len(r.Nodes) == 1 {
		return
	}
	consensus, forward := r.Consensus, r.Forward
	p.fact("Message", "%s, up to %d bytes", spelling.Count(r.MessageSize, "number"), r.MessageBytes)
	if consensus.Reason == "" {
		p.fact("Consensus", "up to %d bytes per node and tick, for an error of %v", consensus.BytesPerTick, consensus.MeanMSE)
	} else {
		obstacle := consensus.Reason
		if obstacle == r.Reason {
			obstacle = "it has no design"
		}
		p.fact("Consensus", "up to %d bytes per node and tick, but %s", consensus.BytesPerTick, obstacle)
	}
	p.fact("Forwarding", "up to %d bytes per node and tick, for an error of %v", forward.BytesPerTick, forward.MeanMSE)
	gap := float64(consensus.MeanMSE/forward.MeanMSE - 1)
	if !r.RunsDesign() || !(gap > worthForwarding) {
		return
	}
	p.fact("", "consensus is %.0f%% above that; method: forward closes the gap, for %.2g times the bytes",
		100*gap, float64(forward.BytesPerTick)/float64(consensus.BytesPerTick))
	if gap > rivalGap {
		p.fact("", "with such a gap a standard filter such as KCF may beat consensus: see kalmesh compare")
	}
}

func (r *Design) writeLoop(p *page) {
	s := r.Stability
	switch {
	case len(r.Nodes) == 1:
		p.fact("Stability", "a lone node is an ordinary Kalman filter")
		p.fact("Convergence", "a starting error falls to 1%% in %s", ticks(s.FilterTicks))
		return
	case s.UnstablePoles == 0:
		p.fact("Stability", "the plant is stable, so any connected graph will do")
	case !s.Bound.bounded():
		p.fact("Stability", "the unstable poles multiply to %s; this graph allows any product", nearOne(s.Mahler))
	default:
		p.fact("Stability", "the unstable poles multiply to %s; this graph allows %s (margin %s)",
			nearOne(s.Mahler), nearOne(float64(s.Bound)), percent(float64(s.Bound)/s.Mahler-1))
	}
	p.fact("Convergence", "disagreement falls to 1%% in %s, a starting error in %s", ticks(s.AgreementTicks), ticks(s.FilterTicks))
}

func ticks(f Figure) string {
	if f > 1e9 {
		return "over 10⁹ ticks"
	}
	return spelling.Count(int(f), "tick")
}

func (r *Design) writeRandomLinks(p *page) {
	if r.randomLinks && !r.RunsDesign() {
		p.fact("Loss", "this method has no gain that failing links could make unstable;")
		p.fact("", "kalmesh simulate measures what they cost")
		return
	}
	if b := r.Bernoulli; b != nil {
		p.fact("Loss", "at %s: %v", percent(b.Loss), b.Verdict)
		least := "at least "
		if b.HighestExact {
			least = ""
		}
		p.fact("", "this gain is stable up to a loss of %s%s", least, percent(b.HighestLoss))
		if b.Loss != r.Loss && r.Markov == nil {
			p.fact("", "it is the gain of estimator.loss: %g, as none could be chosen for %s", r.Loss, percent(b.Loss))
		}
	}
	if m := r.Markov; m != nil {
		p.fact("Switching", "%s: %v", spelling.Count(m.Topologies, "topology"), m.Verdict)
		if m.Retuned {
			p.fact("", "the scenario's own gain fails; this report is for estimator.loss: %g", r.Loss)
		}
	}
}

func (r *Design) writeWeakPoints(p *page, all bool) {
	if len(r.Nodes) == 1 {
		return
	}
	w := r.WeakPoints
	var lines, links, blinding []string
	for _, ends := range w.SplittingLinks {
		links = append(links, linkName(ends[0], ends[1]))
	}
	for _, b := range w.BlindingNodes {
		name := b.ID
		if all || len(w.BlindingNodes) <= 3 {
			name += " (to " + list(b.States, all) + ")"
		}
		blinding = append(blinding, name)
	}
	for i, names := range [][]string{w.SplittingNodes, links, blinding} {
		if len(names) > 0 {
			kind := [...]string{"split by losing node ", "split by losing link ", "blinded by losing node "}[i]
			lines = append(lines, kind+list(names, all))
		}
	}
	p.fact("Weak points", "%s", cmp.Or(strings.Join(lines, "\n"+strings.Repeat(" ", 13)), "none: no one node or link splits or blinds the network"))
}

func (r *Design) writeChecks(p *page, all bool) {
	var unchecked []string
	judged := false
	for _, n := range r.Nodes {
		var rows []string
		for row, offset := range n.SmallestOffset {
			if judged = true; !offset.bounded() {
				rows = append(rows, fmt.Sprintf("row %d of %s", row+1, n.ID))
			}
		}
		if len(rows) > 0 && len(rows) == len(n.SmallestOffset) {
			rows = []string{n.ID}
		}
		unchecked = append(unchecked, rows...)
	}
	switch {
	case !judged:
		p.fact("Checks", "unknown, as the filter has no steady state")
	case unchecked == nil:
		p.fact("Checks", "an offset in any one sensor would be noticed")
	default:
		p.fact("Checks", "no other sensor can check %s", list(unchecked, all))
	}
}

// offsetCell has each row's smallest offset or, for many rows, their range.
func offsetCell(offsets []Figure) string {
	const mostListed = 3
	separator := ", "
	if len(offsets) > mostListed {
		offsets, separator = []Figure{slices.Min(offsets), slices.Max(offsets)}, " to "
	}
	var cells []string
	for _, offset := range offsets {
		if offset.bounded() {
			cells = append(cells, offset.String())
		} else {
			cells = append(cells, "unchecked")
		}
	}
	return strings.Join(cells, separator)
}

func linkName(from, to string) string { return from + "–" + to }

func (r *Design) writeNewLink(p *page) {
	const label = "New link"
	switch l, nodes := r.NewLink, len(r.Nodes); {
	case nodes == 1:
	case len(r.network.Links) == nodes*(nodes-1)/2:
		p.fact(label, "none: every node is linked to every other")
	case r.linksUnjudged():
	case l == nil && r.linksTested > 0:
		p.fact(label, "none helps, of the %d most promising (--link-trials tries more)", r.linksTested)
	case l == nil:
		p.fact(label, "none was found that lowers the limit")
	case l.Confirmed:
		p.fact(label, "%s would lower the mean error by %.1f%%, to %v", linkName(l.From, l.To), 100*l.Gain, l.After)
	default:
		p.fact(label, "%s would lower the limit by %.1f%% (--link-trials 1 designs with it)", linkName(l.From, l.To), 100*l.Gain)
	}
}

func (r *Design) mean() Node {
	mean, nodes := Node{ID: "mean", MSE: r.MeanMSE}, Figure(len(r.Nodes))
	for _, n := range r.Nodes {
		mean.ConsensusMSE += n.ConsensusMSE / nodes
		mean.LimitMSE += n.LimitMSE / nodes
		mean.RawMSE += n.RawMSE / nodes
		mean.LocalMSE += n.LocalMSE / nodes
	}
	return mean
}

func (r *Design) writeNodes(p *page, all bool) {
	const longest, ends = 25, 5
	rows := [][]string{{"node", "links", "error", "× central", "consensus", "limit", "raw", "alone", "offset"}}
	add := func(nodes ...Node) {
		for _, n := range nodes {
			rows = append(rows, []string{
				n.ID, strconv.Itoa(n.Links), n.MSE.String(), n.MSE.times(r.CentralMSE),
				n.ConsensusMSE.String(), n.LimitMSE.String(), n.RawMSE.String(), n.LocalMSE.String(), offsetCell(n.SmallestOffset),
			})
		}
	}
	summarised := !all && len(r.Nodes) > longest
	if summarised {
		sorted := slices.SortedStableFunc(slices.Values(r.Nodes), func(a, b Node) int { return cmp.Compare(a.MSE, b.MSE) })
		add(sorted[:ends]...)
		rows = append(rows, []string{"…"})
		add(sorted[len(sorted)-ends:]...)
	} else {
		add(r.Nodes...)
	}
	add(r.mean())
	rows[len(rows)-1][1] = ""
	if !r.RunsDesign() { // there is no readout, and the error is the limit or unknown
		for i, row := range rows {
			if len(row) > 1 && r.Intersects {
				rows[i] = []string{row[0], row[1], row[5], row[7], row[8]}
			} else if len(row) > 1 {
				rows[i] = slices.Delete(row, 4, 7)
			}
		}
	}
	p.table(rows, 0)
	if summarised {
		p.line("These are the best and the worst %d nodes; --all lists all %d.", ends, len(r.Nodes))
	}
}

// writeBasis says what the errors are.
func (r *Design) writeBasis(p *page) {
	const aboutOffset = "Offset is the least lasting error of a sensor that %d readings would show."
	if r.RunsDesign() {
		p.line("\nErrors are mean squares, summed over the states, on perfect links. A node's is")
		p.line("the central filter's %v plus its consensus error. No filter beats the limit.", r.CentralMSE)
		p.line("Raw is before the readout, and alone is a filter on the node's own readings.")
		p.line(aboutOffset, noticeReadings)
		return
	}
	p.line("\nErrors are mean squares, summed over the states, on perfect links. The central")
	p.line("filter's is %v, and alone is a filter on the node's own readings.", r.CentralMSE)
	p.line(aboutOffset, noticeReadings)
	if r.learns {
		p.line("The errors are those once the nodes have learned the noise that the file gives.")
	}
	switch ticks := r.Averaged; {
	case r.IgnoresGaps:
		p.line("They are lower bounds: at this size rates and dropouts are left out of account.")
	case ticks == nil:
	case r.steady:
		p.line("They are averaged over the sensors' rates and dropouts, on %s.", spelling.Count(ticks[1]-ticks[0]+1, "tick"))
	case ticks[0] == ticks[1]:
		p.line("The filter has no steady state, so they are those of tick %d, from P0.", ticks[0])
	default:
		p.line("The filter has no steady state, so they are the mean of ticks %d to %d, from P0.", ticks[0], ticks[1])
	}
	if r.Linearised {
		p.line("The model is linearised at x0, so the errors hold near x0 only.")
		p.line("kalmesh simulate runs the model itself.")
	}
}

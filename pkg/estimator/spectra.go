package estimator

import (
	"runtime"

	"github.com/kalmesh/kalmesh/internal/num/cmat"
	"github.com/kalmesh/kalmesh/internal/num/graph"
	"github.com/kalmesh/kalmesh/internal/num/linalg"
	"github.com/kalmesh/kalmesh/internal/num/slicesx"
)

// analysis integrates the spectra of nodes' signals for one loop and one rate of
// loss. It is a workspace, for one goroutine.
type analysis struct {
	*Design
	factor *spectralFactor
	loop   Loop
	loss   float64

	point     *factorPoint
	gain      complex128 // ℓ(z) at this point, averaged over the losses
	unsmooth  complex128 // 1 − α/z in the full form, else 1
	resolvent *graph.Resolvent
	shares    map[int][]complex128
	stale     map[int]bool

	weights                         [][]complex128
	base, lifted, turned, sum       cmat.Dense
	side, corner, weighted, scratch cmat.Dense
	moments                         []moments
	regression                      regression
	packed                          packedSpectrum
	couplings                       cmat.Dense
	lossBlocks                      linalg.Matrix
}

func (d *Design) newAnalysis(sf *spectralFactor, loop Loop, loss float64) *analysis {
	return &analysis{
		Design: d, factor: sf, loop: loop, loss: loss, resolvent: graph.NewResolvent(d.graph),
		shares: map[int][]complex128{}, stale: map[int]bool{},
	}
}

func (a *analysis) moveTo(p *factorPoint) {
	a.point, a.gain = p, a.meanGain(p.z)
	if a.unsmooth = 1; a.form == FormFull {
		a.unsmooth -= complex(a.smoothing(), 0) / p.z
	}
	a.resolvent.SetGain(a.gain)
	for node := range a.shares {
		a.stale[node] = true
	}
}

// share is the node's row of mT − 1, with T = (I + ℓL)⁻¹. Entry j is the weight of node j's
// readings in δ = x̆ − x̂.
func (a *analysis) share(node int) []complex128 {
	row, known := a.shares[node]
	if !known {
		row = make([]complex128, len(a.graph))
		a.shares[node] = row
	}
	if !known || a.stale[node] {
		a.resolvent.Row(row, node, float64(len(row)))
		a.stale[node] = false
	}
	return row
}

// groups returns the weights of all nodes' readings in each of a node's gaps, then in its δ,
// and last in its δ after the extra rounds.
func (a *analysis) groups(node int, l layout) [][]complex128 {
	own := a.share(node)
	for len(a.weights) < l.pools+2 {
		a.weights = append(a.weights, make([]complex128, len(own)))
	}
	groups := a.weights[:l.pools+1]
	for _, g := range groups {
		clear(g)
	}
	for i, arc := range a.graph[node] {
		if l.pools > 0 {
			gap, theirs := groups[i%l.pools], a.share(arc.To)
			for j := range gap {
				gap[j] += theirs[j] - own[j]
			}
		}
	}
	copy(groups[l.pools], own)
	if a.rounds.active() {
		groups = a.weights[:l.pools+2]
		copy(groups[l.pools+1], a.rounds.average(a.graph, own))
	}
	return groups
}

// respond sets a.base to the groups' responses to the white sources. Unless node is noNode,
// two blocks follow: the innovations of all rows, and the node's own.
func (a *analysis) respond(groups [][]complex128, node int) {
	channels, below := a.point.correction.Rows, 0
	if node != noNode {
		below = channels + a.sensors[node].c.Rows
	}
	end := len(groups) * channels
	a.base.Reset(end+below, a.factor.sources)
	for g, weight := range groups {
		a.gather(a.base.Block(g*channels, channels), weight)
	}
	if node != noNode {
		a.base.Block(end, channels).Add(1, a.point.correction)
		a.innovations(a.base.Block(end+channels, below-channels), node)
	}
}

// messages returns a.base in terms of a message's entries. It reports false if there are so
// many sources that it is cheaper to form the spectrum first.
func (a *analysis) messages(groups int) (_ cmat.Dense, few bool) {
	switch {
	case a.factor.channels == nil:
		return a.base, true
	case a.base.Cols > 2*a.base.Rows:
		return cmat.Dense{}, false
	}
	a.lift(&a.lifted, a.base, groups)
	return a.lifted, true
}

// messageSpectrum leaves the spectrum of those messages in a.sum.
func (a *analysis) messageSpectrum(groups int) {
	if messages, few := a.messages(groups); few {
		a.sum.Gram(messages)
		return
	}
	a.sum.Gram(a.base)
	a.lift(&a.lifted, a.sum, groups)
	a.turned.Adjoint(a.lifted, 0)
	a.lift(&a.sum, a.turned, groups)
}

const noNode = -1

// ownSignals computes the responses of the signals that follow the gaps in a [layout], from
// the rows of messages that follow the gaps. It appends the targets of the regression: δ and,
// with the paper's tuning, the published estimate less x̂.
func (a *analysis) ownSignals(dst *cmat.Dense, node int, l layout, messages cmat.Dense) {
	n, width, z, c := a.states, l.width, a.point.z, a.sensors[node].c
	dst.Reset(l.signals-l.residual+a.targets()*n, messages.Cols)
	signal := func(first, count int) cmat.Dense { return dst.Block(first-l.residual, count) }
	own, departure := messages.Block(0, width), signal(l.signals, n)
	a.addState(departure, own)
	if a.opt.Tuning == TuningPaper {
		a.paperDeparture(signal(l.signals+n, n), node, messages, departure)
		return
	}

	rest := messages.Rows - width - c.Rows
	correction, innovation := messages.Block(rest, width), messages.Block(rest+width, c.Rows)
	residual, drift := signal(l.residual, c.Rows), signal(l.drift, width)
	update, toMessage := &a.scratch, a.kernel.a // Kν, and what takes an estimate to the next message
	update.Reset(n, messages.Cols)
	if a.form == FormFull {
		update.AddRealMul(1, a.kernel.gain, correction)
		toMessage = a.kernel.ca
	} else {
		update.Add(1, correction)
	}
	drift.Add(a.unsmooth, own)
	drift.AddRealMul(-1/z, toMessage, departure)
	drift.Add(1, correction)
	residual.AddRealMul(-1, c, departure)
	residual.Add(1, innovation)
	residual.AddRealMul(-1, c, *update)
	if a.rounds.active() {
		averaged := signal(l.averaged, n)
		a.addState(averaged, messages.Block(width, width))
		averaged.Add(-1, departure)
	}
	if l.alone != nil {
		update.AddRealMul(-1, l.alone.gain, innovation)
		signal(l.local, n).Add(-1, departure)
		signal(l.local, n).Add(-1, cmat.Filter(l.alone.closed, *update, z))
	}
}

func (d *Design) targets() int {
	if d.opt.Tuning == TuningPaper {
		return 2
	}
	return 1
}

// addState adds the estimate that a message stands for.
func (a *analysis) addState(dst, message cmat.Dense) {
	if a.form == FormFull {
		dst.AddMul(a.unsmooth, a.point.toState, message)
	} else {
		dst.Add(1, message)
	}
}

// paperDeparture sets dst to the published estimate less x̂, with the paper's tuning. The node
// publishes the average if there are extra rounds. Otherwise it publishes x̆, which in the
// full form is corrected as in Remark 7.
func (a *analysis) paperDeparture(dst cmat.Dense, node int, groups, departure cmat.Dense) {
	width := a.MessageSize()
	if a.rounds.active() {
		a.addState(dst, groups.Block(width, width))
		return
	}
	dst.Add(1, departure)
	if a.form == FormFull {
		for r := a.firstRow[node]; r < a.firstRow[node+1]; r++ {
			for i := range dst.Rows {
				cmat.Axpy(-a.unsmooth*a.point.toState.Row(i)[r], groups.Row(r), dst.Row(i))
			}
		}
	}
}

// integrate returns the second moments of each node's signals, which are valid until
// the next call. The gaps' covariances are needed only with loss.
func (a *analysis) integrate(nodes []int, layouts []layout, covariances gapCovariances) []moments {
	a.moments = slicesx.Resize(a.moments, len(nodes))
	all, near := a.moments, make([]nearby, len(nodes))
	clear(a.shares)
	for i, l := range layouts {
		all[i].reset(l, l.signals+a.targets()*a.states)
		if covariances != nil {
			near[i] = covariances.near(a.graph, nodes[i])
		}
	}
	for p := range a.factor.points {
		a.moveTo(&a.factor.points[p])
		for i, node := range nodes {
			a.addSpectrum(&all[i], node, near[i])
			runtime.Gosched() // a design must not hold up the ticks of its process
		}
	}
	return all
}

// addSpectrum adds the node's spectrum at this point to its moments.
func (a *analysis) addSpectrum(m *moments, node int, near nearby) {
	if a.polynomial != nil {
		a.addResponses(m, a.polynomialDepartures(node))
		return
	}
	groups, gaps := a.groups(node, m.layout), m.residual
	a.respond(groups, node)
	// The gaps need no mapping, and the other signals do. With few sources it is cheaper to
	// map the responses H, and otherwise both sides of the spectrum H Hᴴ.
	if a.loss == 0 {
		if messages, few := a.messages(len(groups)); few {
			a.ownSignals(&a.side, node, m.layout, messages.Block(gaps, messages.Rows-gaps))
			a.turned.Reset(m.size, messages.Cols)
			copy(a.turned.Data[copy(a.turned.Data, messages.Block(0, gaps).Data):], a.side.Data)
			a.addResponses(m, a.turned)
			return
		}
	}
	a.messageSpectrum(len(groups))
	if a.loss > 0 {
		a.addLosses(groups, near)
	}
	a.ownSignals(&a.side, node, m.layout, a.sum.Block(gaps, a.sum.Rows-gaps))
	a.turned.Adjoint(a.side, gaps)
	a.ownSignals(&a.corner, node, m.layout, a.turned)
	a.packed.set(gaps, a.sum, a.side, a.corner)
	m.add(a.point.frequency, a.packed)
}

// addResponses adds the spectrum H Hᴴ of signals and targets with the responses H.
func (a *analysis) addResponses(m *moments, responses cmat.Dense) {
	a.sum.Gram(responses)
	a.packed.set(a.sum.Rows, a.sum, cmat.Dense{}, cmat.Dense{})
	m.add(a.point.frequency, a.packed)
}

package estimator

import (
	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/num/linalg"
)

// output is a node's published estimate, and the history that its readout weighs.
type output struct {
	estimate, raw []float64
	departure     []float64 // the estimate less the nominal state
	variance      []float64
	readout       *readout
	strain        float64

	features, cosines       []float64
	local                   []float64 // the local Kalman estimate, less the nominal state
	localGain, localClosed  linalg.Matrix
	lost                    []int // features
	guesses, guessPrecision []float64
	backlog                 backlog
}

// Readout ends the tick, and returns the estimate to publish. Loss is the share of messages
// lately lost near this node, and selects the weights that were fitted for the nearest rate.
// If those are not prepared and wait is false, Readout returns nil, and the node has only its
// raw estimate on this tick. Later estimates are not affected.
func (n *Node) Readout(loss float64, wait bool) []float64 {
	o, d := &n.out, n.design
	level := levelFor(loss)
	for _, heard := range n.heard {
		if !heard {
			level = max(level, 1)
		}
	}
	if wait && d.readouts.get(n.index, level) == nil {
		d.Prepare(level > 0, n.index)
	}
	r := d.readouts.get(n.index, level)

	if d.opt.Tuning == TuningPaper {
		d.kernel.a.Apply(n.scratch, o.departure)
	}
	copy(o.departure, n.raw)
	if o.strain = 0; r != nil {
		n.adopt(r)
	}
	switch {
	case d.opt.Tuning == TuningBest && r == nil:
		n.postpone(level)
	case d.opt.Tuning == TuningBest:
		n.weighSignals(r)
	case d.opt.Tuning == TuningPaper && d.rounds.active():
		copy(o.departure, n.average)
	case d.opt.Tuning == TuningPaper && d.form == FormFull:
		linalg.Axpy(1, n.share, o.departure)
	}
	if r != nil && r.jumpScale != nil {
		o.strain = jumpStrain(o.departure, n.scratch, r.jumpScale)
	}
	for i, nominal := range n.nominal {
		o.estimate[i], o.raw[i] = nominal+o.departure[i], nominal+n.raw[i]
	}
	if r == nil {
		return nil
	}
	return o.estimate
}

func jumpStrain(estimate, predicted, scale []float64) float64 {
	sum := 0.0
	for i, x := range estimate {
		sum += (x - predicted[i]) * (x - predicted[i]) * scale[i]
	}
	return sum / float64(len(estimate))
}

// levelFor returns the index of the loss level that is nearest on a logarithmic scale.
func levelFor(loss float64) int {
	const negligible = 2e-4
	if loss < negligible {
		return 0
	}
	level := 1
	for level+1 < len(lossLevels) && loss*loss > lossLevels[level]*lossLevels[level+1] {
		level++
	}
	return level
}

// adopt makes r the readout in use, with the history up to the last tick.
func (n *Node) adopt(r *readout) {
	o := &n.out
	if o.features == nil && r.signals > 0 {
		o.allocate(r.layout, len(n.raw))
	}
	if o.backlog.count > 0 {
		n.catchUp(r.layout)
	}
	o.readout = r
	for i := range o.variance {
		o.variance[i] = r.covariance.At(i, i)
	}
}

// weighSignals records this tick's signals, and applies the readout.
func (n *Node) weighSignals(r *readout) {
	o, l := &n.out, r.layout
	if l.signals == 0 {
		return
	}
	o.lost = n.recordSignals(l, o.features, o.lost)
	n.filterLocally(l, n.y, n.raw)
	if len(o.lost) > 0 {
		o.guessLostGaps(r, o.lost)
	}
	r.weights.AddApply(o.departure, 1, o.features)
	for i, scale := range r.gapScale {
		o.strain += o.features[i] * o.features[i] * scale / r.gapPower
	}
	l.memory.advance(o.features, o.cosines, l.signals)
}

func (o *output) allocate(l layout, states int) {
	o.features, o.lost = make([]float64, l.features()), make([]int, 0, l.residual)
	o.guesses, o.guessPrecision = make([]float64, l.residual), make([]float64, l.residual*l.residual)
	for _, pole := range l.memory {
		o.cosines = append(o.cosines, cosine(pole))
	}
	if l.alone != nil {
		o.local, o.localGain, o.localClosed = make([]float64, states), l.alone.gain, linalg.From(l.alone.closed)
	}
}

// recordSignals writes this tick's signals, except the local filter's, and returns the indices
// of the lost ones in the memory of lost. Gaps are summed by pool. When a message is lost, a
// link that shares its pool repeats its last gap, and a link that has its own pool is listed
// as lost.
func (n *Node) recordSignals(l layout, signals []float64, lost []int) []int {
	clear(signals[:l.residual])
	lost = lost[:0]
	for link, heard := range n.heard {
		first := link % l.pools * l.width
		if shared := link >= l.pools || link+l.pools < len(n.heard); heard || shared {
			linalg.Axpy(1, n.gaps.Row(link), signals[first:])
			continue
		}
		for i := range l.width {
			lost = append(lost, first+i)
		}
	}
	k, residual, drift := &n.design.kernel, signals[l.residual:l.drift], signals[l.drift:l.averaged]
	copy(residual, n.y)
	n.sensor.c.AddApply(residual, -1, n.raw)
	copy(drift, n.readings)
	if n.design.form == FormFull {
		k.ca.AddApply(drift, -1, n.lastRaw)
	} else {
		k.a.AddApply(drift, -1, n.lastRaw)
	}
	for i := range l.local - l.averaged {
		signals[l.averaged+i] = n.average[i] - n.raw[i]
	}
	return lost
}

// filterLocally steps the Kalman filter on the node's own readings, if the layout has
// it, and records how far that is from the raw estimate.
func (n *Node) filterLocally(l layout, y, raw []float64) {
	if l.alone == nil {
		return
	}
	o := &n.out
	o.localClosed.Advance(o.local, n.scratch)
	o.localGain.AddApply(o.local, 1, y)
	for i, v := range o.local {
		o.features[l.local+i] = v - raw[i]
	}
}

// guessLostGaps replaces the lost gaps by their conditional mean given all other features. The
// same weights W are then optimal for the features that remain. With the precision matrix J =
// cov(f)⁻¹ and the lost indices l, that mean is −Jₗₗ⁻¹ Jₗ· f, and the variance grows by Wₗ
// Jₗₗ⁻¹ Wₗᵀ.
func (o *output) guessLostGaps(r *readout, lost []int) {
	count := len(lost)
	precision, guesses := linalg.Matrix{Rows: count, Cols: count, Data: o.guessPrecision[:count*count]}, o.guesses[:count]
	for i, f := range lost {
		row := r.precision.Row(f)
		guesses[i] = -linalg.Dot(row, o.features)
		for j, g := range lost[:i+1] {
			precision.Row(i)[j] = row[g]
		}
	}
	precision.Cholesky()
	precision.Solve(guesses)
	for i, f := range lost {
		o.features[f] = guesses[i]
	}
	for state := range o.variance {
		for i, f := range lost {
			guesses[i] = r.weights.Row(state)[f]
		}
		precision.Whiten(guesses)
		o.variance[state] += linalg.Dot(guesses, guesses)
	}
}

// Raw is the paper's x̆ (32). Its mean over the nodes is the Kalman estimate (33).
func (n *Node) Raw() []float64 { return n.out.raw }

// Variance is that of each state's error in the last estimate, in the steady state.
func (n *Node) Variance() []float64 { return n.out.variance }

// Covariance is the steady-state error covariance of the last readout used, on a
// tick without a loss. It is nil before the first.
func (n *Node) Covariance() *mat.Dense {
	if n.out.readout == nil {
		return nil
	}
	return n.out.readout.covariance
}

// Strain is the mean square of the last gaps to the neighbours, as a multiple of
// what the design expects. Far above 1, the network is not in its steady state.
// [TuningPaper] weighs no gaps, so there it is the square of the estimate's jump
// from its prediction, as a multiple of the most that its errors explain.
func (n *Node) Strain() float64 { return n.out.strain }

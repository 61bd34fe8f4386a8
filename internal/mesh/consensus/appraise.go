package consensus

import (
	"fmt"
	"math"

	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/pkg/estimator"
)

const (
	// nearLimit is the multiple of the limit up to which consensus may run where
	// forwarding costs no more. The best standard filters come as close.
	nearLimit = 1.01
	// A state counts as read without noise if its posterior variance is below this share of
	// its prior one. No error can be stated as a multiple of such a variance.
	exact = 1e-12
)

// Drawback says why a design that is built should not run, or is empty. The first
// call may fit every readout.
func (d *Design) Drawback() string {
	d.appraise.Do(func() {
		defer d.appraised.Store(true)
		prior, posterior := d.Prior(), d.Posterior()
		for i := range d.Network().States() {
			if prior.At(i, i) > 0 && posterior.At(i, i) <= exact*prior.At(i, i) {
				d.drawback = "a state is read without noise"
				return
			}
		}
		if d.Network().Rows() > d.MessageSize() || !MayForward(d.cache.opt) {
			return
		}
		predicted := 0.0
		for _, p := range d.Predict() {
			predicted += mat.Trace(p.Estimate) / float64(len(d.plan.Members))
		}
		if predicted <= nearLimit*mat.Trace(posterior) {
			return
		}
		if ratio := predicted / d.limit(); ratio > nearLimit {
			d.drawback = fmt.Sprintf("consensus would have %.2f times the least possible error, with no smaller a message", ratio)
		}
	})
	return d.drawback
}

// MayForward reports whether the options let nodes pass readings on.
func MayForward(opt estimator.Options) bool {
	paperTuning := opt.Tuning == estimator.TuningPaper || opt.Form == estimator.FormPolynomial
	return opt.Method == estimator.MethodForward || opt.Method != estimator.MethodConsensus && !paperTuning
}

// limit is the nodes' mean error if each gets every reading as early as the hops allow.
func (d *Design) limit() float64 {
	net, rounds, sum := d.Network(), d.Options().Rounds, 0.0
	y := make([]float64, 0, net.Rows())
	for i := range net.Sensors {
		filter, err := estimator.NewCentral(net, nil, d.Posterior())
		if err != nil {
			return math.NaN()
		}
		tree := d.plan.Graph.Search(i)
		delay := func(j int) int { return max(tree.Hops[j]-1, 0) / rounds }
		for age := delay(tree.Order[len(tree.Order)-1]); age >= 0; age-- {
			y = y[:0]
			for j, s := range net.Sensors {
				value := 0.0 // the covariance does not depend on it
				if delay(j) > age {
					value = math.NaN()
				}
				for range s.Rows() {
					y = append(y, value)
				}
			}
			filter.Step(y, nil)
		}
		sum += mat.Trace(filter.Covariance())
	}
	return sum / float64(len(net.Sensors))
}

// Spread is the largest multiple of a state's steady variance that a row-major
// covariance has, among the states where that is not 0.
func (d *Design) Spread(covariance []float64) float64 {
	steady, states, worst := d.Posterior(), d.Network().States(), 0.0
	for i := range states {
		if v := steady.At(i, i); v > 0 {
			worst = max(worst, covariance[i*(states+1)]/v)
		}
	}
	return worst
}

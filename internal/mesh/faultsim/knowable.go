package faultsim

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/num/linalg"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// knowledge has, for each sensor, the tick of the newest reading that could have
// reached a node over the messages that were delivered. It is a vector clock.
type knowledge struct {
	run    uint32
	newest [mostNodes]int32
}

func (k *knowledge) merge(other *knowledge) {
	if other.run > k.run {
		*k = *other
	}
	for i := 0; other.run == k.run && i < mostNodes; i++ {
		k.newest[i] = max(k.newest[i], other.newest[i])
	}
}

func (k *knowledge) has(r *reading, tick int64) bool {
	return r.arrived && tick <= int64(k.newest[r.sensor])
}

// knowable is each state's variance under the healthy readings that could have reached
// the node, now or noticeTicks ago, whichever is larger. It is vast just after a sensor
// or the state has changed, and for as long as no healthy sensor can check that.
func (p *process) knowable(k int64) []float64 {
	variance := p.toldVariance(&p.knows, k, k)
	for i, v := range p.toldVariance(&p.knew[0], k-noticeTicks, k) {
		variance[i] = max(variance[i], v)
	}
	return variance
}

// toldVariance is that of a Kalman filter at a tick, which is told which readings are
// healthy. It forgets all at the last change before now: a jump of the state and the
// start or end of a fault look alike, until healthy readings tell them apart.
func (s *simulation) toldVariance(known *knowledge, tick, now int64) []float64 {
	const unknown = 1e10
	net, from := &s.network.net, max(tick-checkTicks, s.lastChange(now))
	covariance := linalg.Scale(unknown, linalg.Eye(net.States()))
	for k := from; k <= tick && known.run == s.run; k++ {
		covariance = linalg.Add(linalg.Sandwich(net.A, covariance), net.Q)
		for _, r := range s.history[k].readings {
			if sensor := &net.Sensors[r.sensor]; r.flaw == healthy && known.has(r, k) {
				// P ← P − P Cᵀ C P / (C P Cᵀ + R)
				cross := linalg.Mul(covariance, sensor.C.T()).ColView(0)
				covariance.RankOne(covariance, -1/(mat.Dot(sensor.C.RowView(0), cross)+sensor.R.At(0, 0)), cross, cross)
			}
		}
	}
	variance := make([]float64, net.States())
	for i := range variance {
		variance[i] = covariance.At(i, i)
	}
	return variance
}

// lastChange is the tick of the last jump, fault or repair up to now, or else 1.
func (s *simulation) lastChange(now int64) int64 {
	if before, _ := slices.BinarySearch(s.changes, now+1); before > 0 {
		return max(s.changes[before-1], 1)
	}
	return 1
}

// withoutHiddenPull moves an estimate towards the truth, by as much as the wild readings that
// look sound have moved the best filter. No test can set those aside and keep the sound ones.
func (p *process) withoutHiddenPull(x []float64, k int64) []float64 {
	told, misled := p.filterFairly(k, false), p.filterFairly(k, true)
	x = slices.Clone(x)
	for i, truth := range p.history[k].x {
		if pull, off := misled[i]-told[i], x[i]-truth; pull*off > 0 {
			x[i] -= math.Copysign(min(math.Abs(pull), math.Abs(off)), off)
		}
	}
	return x
}

// filterFairly starts from the truth, and takes the healthy readings that could have reached
// the node. If it can be misled, it also takes the wild ones that lie within hiddenNIS of its prediction.
func (p *process) filterFairly(k int64, misled bool) []float64 {
	net, from := p.network.net, max(k-checkTicks, p.lastChange(k))
	filter, _ := estimator.NewCentral(net, p.history[from].x, net.Q) // the network is valid
	for tick := from + 1; tick <= k; tick++ {
		filter.Predict(p.history[tick].u)
		for _, r := range p.history[tick].readings {
			if y := p.stacked(r); p.knows.has(r, tick) && (r.flaw == healthy || misled && r.flaw == wild && p.nis(filter, y) < hiddenNIS) {
				filter.Update(y)
			}
		}
	}
	return filter.Estimate()
}

// nis is that of one reading. It moves the estimate by K v, and takes K F Kᵀ off the covariance.
func (s *simulation) nis(filter *estimator.Central, y []float64) float64 {
	trial, _ := estimator.NewCentral(s.network.net, filter.Estimate(), filter.Covariance())
	trial.Update(y)
	moved := floats.Distance(trial.Estimate(), filter.Estimate(), 2)
	return moved * moved / (mat.Trace(filter.Covariance()) - mat.Trace(trial.Covariance()))
}

// stacked has one reading among all sensors' rows, and NaN in the others.
func (s *simulation) stacked(r *reading) []float64 {
	net, row := &s.network.net, 0
	for _, sensor := range net.Sensors[:r.sensor] {
		row += sensor.Rows()
	}
	y := slices.Repeat([]float64{math.NaN()}, net.Rows())
	y[row] = r.y
	return y
}

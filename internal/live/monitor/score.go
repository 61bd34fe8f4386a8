package monitor

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/kalmesh/kalmesh/internal/num/mse"
	"github.com/kalmesh/kalmesh/pkg/actor"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// running is the state of a node's recent error.
type running struct {
	samples         int
	squaredDistance float64 // from the central estimate, in its variances
	settled         bool    // the node has been ok since it came up, or was last degraded
}

// settle restarts the average when a node becomes ok. What it published from its
// prior, or blind, may be so far off that it would swamp the next thousand ticks.
func (r *running) settle(status Status) {
	if status == OK && !r.settled {
		*r = running{settled: true}
	} else if status == Degraded {
		r.settled = false
	}
}

// score brings the node's recent error up to date, with this tick's mean over the systems.
func (n *Node) score(systems []actor.TargetView, node int, r *running) {
	var count, squared, variance, distance float64
	for _, s := range systems {
		if e := s.Estimates[node]; e != nil {
			count, squared, variance = count+1, squared+mse.Squared(e.X, reference(s)), variance+floats.Sum(e.Var)
			distance += normalisedDistance(e.X, s.Central)
		}
	}
	if count > 0 {
		n.PredictedMSE = variance / count
		follow(&n.MSE, squared/count, oneMore(&r.samples))
		follow(&r.squaredDistance, distance/count, r.samples)
		n.Distance = math.Sqrt(r.squaredDistance)
	}
}

// scoreCentral does the same for the central filter, which has an error only beside a truth.
func (m *Monitor) scoreCentral(systems []actor.TargetView) {
	var truths, squared, variance float64
	for _, s := range systems {
		if variance += floats.Sum(s.Central.Var); s.Truth != nil {
			truths, squared = truths+1, squared+mse.Squared(s.Central.X, s.Truth)
		}
	}
	central := &m.now.Central
	if central.PredictedMSE = variance / float64(len(systems)); truths == 0 {
		central.MSE, m.centralSamples = math.NaN(), 0
	} else {
		follow(&central.MSE, squared/truths, oneMore(&m.centralSamples))
	}
}

// reference is what errors are measured against.
func reference(system actor.TargetView) []float64 {
	if system.Truth != nil {
		return system.Truth
	}
	return system.Central.X
}

func oneMore(samples *int) int {
	*samples = min(*samples+1, 3*recentTicks-2)
	return *samples
}

// follow adds the nth value to a running mean. At first value n weighs n(n+1), so that
// the filter's own start soon fades.
func follow(mean *float64, value float64, n int) {
	if n == 1 {
		*mean = value
	}
	*mean += (value - *mean) * 3 / float64(n+2)
}

// normalisedDistance is the mean of (x − x̂)²/P over the states that have a variance.
func normalisedDistance(x []float64, central *wire.State) float64 {
	sum, count := 0.0, 0
	for i, variance := range central.Var {
		if variance > 0 {
			sum, count = sum+(x[i]-central.X[i])*(x[i]-central.X[i])/variance, count+1
		}
	}
	return sum / float64(max(count, 1))
}

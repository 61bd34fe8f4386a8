package plantsim

import (
	"math"
	"math/rand/v2"
)

// slowErrors are one sensor's bias, gain and wander in one run. They have a random
// stream of their own, so a run with them has the same states and white noise as one
// without.
type slowErrors struct {
	random *rand.Rand
	tick   int64 // that the wander has reached
	rows   []slowRow
}

type slowRow struct{ bias, gain, wander float64 }

// addSlowErrors turns h(x) into (1 + g) h(x) + b + w.
func (p *Plant) addSlowErrors(y []float64, s Probe) {
	e := p.slow[s.ID]
	if e == nil || len(e.rows) != len(y) {
		e = p.drawSlowErrors(s)
	}
	for i, variance := range s.Slow {
		row := &e.rows[i]
		if p.Tick > e.tick {
			kept := math.Exp(-float64(p.Tick-e.tick) / variance.WanderTicks)
			row.wander = kept*row.wander + math.Sqrt(variance.Wander*(1-kept*kept))*e.random.NormFloat64()
		}
		y[i] += row.gain*y[i] + row.bias + row.wander
	}
	e.tick = p.Tick
}

func (p *Plant) drawSlowErrors(s Probe) *slowErrors {
	e := &slowErrors{random: rand.New(rand.NewPCG(p.slowSeed, Name(s.ID))), tick: p.Tick}
	draw := func(variance float64) float64 { return math.Sqrt(variance) * e.random.NormFloat64() }
	for _, variance := range s.Slow {
		e.rows = append(e.rows, slowRow{draw(variance.Bias), draw(variance.Gain), draw(variance.Wander)})
	}
	p.slow[s.ID] = e
	return e
}

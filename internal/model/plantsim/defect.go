package plantsim

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// Fault is how a sensor has gone bad, in all its rows. The zero value is a healthy sensor.
type Fault struct {
	Kind estimator.FaultKind
	// By is an offset in the reading's unit, a drift in that unit per tick, or the
	// factor, above 1, by which a noisy sensor's standard deviation has grown.
	By float64
}

// Defect spoils one sensor's readings, be they simulated or from a log.
type Defect struct {
	probe  Probe
	random *rand.Rand

	fault Fault
	since int64     // the fault's first tick
	held  []float64 // by a stuck sensor; NaN until the row has read
	white []float64
}

// NewDefect returns that of a healthy sensor. Its noise has a random stream of its
// own, so a fault changes nothing else in the run.
func NewDefect(probe Probe, seed uint64) *Defect {
	return &Defect{probe: probe, random: rand.New(rand.NewPCG(mix(seed+1), Name(probe.ID))), white: make([]float64, probe.Rows())}
}

// Set replaces the fault from a tick on. The same fault again goes on as it was.
func (d *Defect) Set(f Fault, tick int64) {
	if f != d.fault || tick < d.since {
		d.fault, d.since, d.held = f, tick, slices.Repeat([]float64{math.NaN()}, d.probe.Rows())
	}
}

// Spoil turns a healthy reading into the faulty sensor's. What is missing stays so.
func (d *Defect) Spoil(y []float64, tick int64) {
	if d.fault.Kind == "" {
		return
	}
	if d.fault.Kind == estimator.Noisy {
		// The reading has R already, and (By² − 1) R more makes By² R.
		fillNormal(d.white, d.random)
		addProduct(y, math.Sqrt(d.fault.By*d.fault.By-1), d.probe.noise, d.white)
	}
	for i, v := range y {
		switch {
		case math.IsNaN(v):
		case d.fault.Kind == estimator.Stuck:
			if math.IsNaN(d.held[i]) {
				d.held[i] = v
			}
			y[i] = d.held[i]
		case d.fault.Kind == estimator.Offset:
			y[i] += d.fault.By
		case d.fault.Kind == estimator.Drift:
			y[i] += d.fault.By * float64(tick-d.since+1)
		}
	}
	d.probe.wrap(y)
}

package montecarlo

import (
	"github.com/kalmesh/kalmesh/internal/mesh"
	"github.com/kalmesh/kalmesh/internal/mesh/timeline"
	"github.com/kalmesh/kalmesh/pkg/estimator"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

// central runs the observer's own filter, so that a simulated run is judged as a
// live one is.
type central struct {
	filter  *mesh.Central
	sensors []estimator.Sensor
	tick    int64
	x       []float64
}

func newCentral(shared *mesh.Shared, sc *scenario.Scenario) *central {
	c := &central{filter: mesh.NewCentral(shared, 0, sc.Gate), sensors: sc.Network.Sensors}
	c.filter.Restart(0, 0)
	return c
}

func (c *central) Step(y, u []float64) {
	c.tick++
	if len(u) > 0 {
		c.filter.Inputs().Add(c.tick, u, false)
	}
	c.filter.Advance(c.tick)
	for i, s := range c.sensors {
		c.filter.Read(i, c.tick, y[:s.Rows()], timeline.ByCount)
		y = y[s.Rows():]
	}
	c.x = c.filter.Estimate().X
}

func (c *central) Estimate(int) []float64 { return c.x }

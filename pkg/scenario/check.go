package scenario

import (
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/files/spelling"
	"github.com/kalmesh/kalmesh/internal/num/control"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

func (p *parser) checkConnected(links value) error {
	parts := connectedParts(p.Network)
	if len(parts) < 2 {
		return nil
	}
	names := make([]string, len(parts))
	for i, part := range parts {
		names[i] = "{" + spelling.Enumerate(part) + "}"
	}
	err := errorAt(links.line(), "the graph is not connected: it has %d parts, %s", len(parts), spelling.Enumerate(names))
	switch {
	case !links.given():
		return err.fix("add links: ring, path, full, {radius: R} or a list of pairs")
	case links.items() == nil:
		return err.fix("raise the radius")
	}
	return err.fix("join them with links such as [%s, %s]", parts[0][0], parts[1][0])
}

// connectedParts lists the ids in each part of the graph, in file order.
func connectedParts(net estimator.Network) [][]string {
	neighbors := net.Neighbors()
	seen := make([]bool, len(net.Sensors))
	var parts [][]string
	for start := range seen {
		if seen[start] {
			continue
		}
		seen[start] = true
		members := []int{start}
		for next := 0; next < len(members); next++ {
			for _, j := range neighbors[members[next]] {
				if !seen[j] {
					seen[j] = true
					members = append(members, j)
				}
			}
		}
		slices.Sort(members)
		ids := make([]string, len(members))
		for i, member := range members {
			ids[i] = net.Sensors[member].ID
		}
		parts = append(parts, ids)
	}
	return parts
}

// checkDetectable refuses a state whose error would grow without bound, as that
// is nearly always a slip. A file without sensors passes: its nodes bring their own.
func (p *parser) checkDetectable(sensors value) error {
	net := p.Network
	if len(net.Sensors) == 0 {
		return nil
	}
	if net.Rows() == 0 {
		return errorAt(sensors.line(), "every sensor is a relay, so nothing detects the states %s", spelling.Enumerate(p.States)).
			fix("give at least one a C and an R")
	}
	// What a nonlinear sensor observes depends on the state, so it cannot be tested at x0.
	nonlinear := net.F != nil || slices.ContainsFunc(net.Sensors, func(s estimator.Sensor) bool { return s.H != nil })
	if nonlinear || p.Options.Method == estimator.MethodForward {
		return nil
	}
	// Network.Stacked would also build R, which is rows × rows.
	var rows []float64
	for _, sensor := range net.Sensors {
		for i := range sensor.Rows() {
			rows = append(rows, sensor.C.RawRowView(i)...)
		}
	}
	// A constant's variance never exceeds its prior, so it need not be observed.
	n := net.States()
	for i := range n {
		unit := make([]float64, n)
		unit[i] = 1
		if net.Q.At(i, i) == 0 && slices.Equal(net.A.RawRowView(i), unit) {
			rows = append(rows, unit...)
		}
	}
	c := mat.NewDense(len(rows)/n, n, rows)
	var hidden []string
	for _, i := range control.Undetectable(net.A, c) {
		hidden = append(hidden, p.States[i])
	}
	if len(hidden) == 0 {
		return nil
	}
	return errorAt(sensors.line(), "the plant is not detectable: the sensors together cannot see a motion of %s that does not die out", spelling.Enumerate(hidden)).
		fix("add a sensor whose C measures %s, or set estimator.method to forward to run with its variance growing", hidden[0])
}

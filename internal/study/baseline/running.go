package baseline

import (
	"fmt"
	"slices"

	"github.com/kalmesh/kalmesh/internal/num/graph"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// Run is one run of a method on all nodes. It is not safe for concurrent use.
type Run interface {
	// Step advances one tick on all sensors' readings y and the known input u.
	Step(y, u []float64)
	// Estimate is a node's, valid until the next call.
	Estimate(node int) []float64
}

// Start begins a run from X0 and P0 that works out its gains as it goes, so it
// takes missing readings as NaN, and is extended where the network is nonlinear.
// It returns ErrUndefined if the method cannot run so.
func Start(net estimator.Network, method Method, opt Options) (Run, error) {
	switch method {
	case Central, Limit, Local:
		return newDelayed(withKnownNoise(net), method, opt)
	case CM, CI, ICF:
		return newExtended(net, method, opt)
	}
	return nil, fmt.Errorf("%w: its gain is tuned on a steady state with every reading", ErrUndefined)
}

// never is the delay of a reading that does not arrive.
const never = -1

// delayed is a textbook Kalman filter per node that gets each sensor's readings a
// fixed number of ticks late. The central filter is a single node.
type delayed struct {
	sensors []estimator.Sensor
	windows []*estimator.Window
	delays  [][]int     // by node and sensor
	recent  [][]float64 // all readings, by tick modulo the length
	tick    int64
}

// delaysTo is how many ticks after it is taken each sensor's reading reaches a
// node: from h hops away, ⌈h/rounds⌉ − 1.
func delaysTo(g graph.Graph, node, rounds int) []int {
	delays := g.Search(node).Hops
	for j, hops := range delays {
		if hops > 0 {
			delays[j] = (hops - 1) / max(rounds, 1)
		}
	}
	return delays
}

func newDelayed(net estimator.Network, method Method, opt Options) (*delayed, error) {
	d, g := &delayed{sensors: net.Sensors}, graph.FromNeighbors(net.Neighbors())
	for node := range net.Sensors {
		delays := make([]int, len(net.Sensors))
		switch {
		case method == Central && node > 0:
			continue
		case method == Limit:
			delays = delaysTo(g, node, opt.Rounds)
		case method == Local:
			delays = slices.Repeat([]int{never}, len(delays))
			delays[node] = 0
		}
		length := slices.Max(delays) + 1
		window, err := estimator.NewWindow(net, estimator.WindowOptions{Length: length, Gate: opt.Gate, NoAudit: true})
		if err != nil {
			return nil, err
		}
		d.windows, d.delays = append(d.windows, window), append(d.delays, delays)
		for len(d.recent) < length {
			d.recent = append(d.recent, make([]float64, net.Rows()))
		}
	}
	return d, nil
}

func (d *delayed) readings(tick int64) []float64 { return d.recent[tick%int64(len(d.recent))] }

func (d *delayed) Step(y, u []float64) {
	d.tick++
	copy(d.readings(d.tick), y)
	for node, window := range d.windows {
		window.Advance(d.tick)
		if len(u) > 0 {
			window.Input(d.tick, u)
		}
		row := 0
		for j, delay := range d.delays[node] {
			rows := d.sensors[j].Rows()
			if taken := d.tick - int64(delay); delay != never && taken > 0 {
				window.Read(j, taken, d.readings(taken)[row:row+rows], 1)
			}
			row += rows
		}
	}
}

func (d *delayed) window(node int) *estimator.Window { return d.windows[min(node, len(d.windows)-1)] }

func (d *delayed) Estimate(node int) []float64 { return d.window(node).Estimate() }

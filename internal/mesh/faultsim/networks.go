package faultsim

import (
	"cmp"
	"fmt"
	"strings"
	"sync"

	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/model/netgen"
	"github.com/kalmesh/kalmesh/internal/model/plantsim"
	"github.com/kalmesh/kalmesh/internal/num/linalg"
	"github.com/kalmesh/kalmesh/pkg/estimator"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

// mostNodes is the size of the largest network.
const mostNodes = 10

// testNetwork is one to play faults on. Its last sensor is a stranger, which
// the scenario does not list.
type testNetwork struct {
	name        string
	net         estimator.Network
	opt         estimator.Options
	feedback    *mat.Dense
	slowDesigns float64 // the share of runs that compute every design afresh
	farthest    float64 // that the state starts from the prior
	nonlinear   bool

	listed  int
	model   *plantsim.Model
	designs sync.Map // of func() (*estimator.Design, error), by membership
}

func matrix(rows int, values ...float64) *mat.Dense {
	return mat.NewDense(rows, len(values)/rows, values)
}

// small is a network of six with a chord, a leaf, a relay and a stranger, on a
// two-state plant. Each sensor has one row of c.
func small(a, q *mat.Dense, c [5][2]float64) estimator.Network {
	net := estimator.Network{Model: estimator.Model{A: a, Q: q, X0: make([]float64, 2), P0: linalg.Eye(2)}}
	for i, id := range []string{"b", "c", "relay", "d", "e", "a"} {
		s := estimator.Sensor{ID: id}
		if id != "relay" {
			row := c[i-min(i/3, 1)]
			s.C, s.R, s.Offset = matrix(1, row[0], row[1]), matrix(1, 1+float64(i)/4), []float64{float64(i)}
		}
		net.Sensors = append(net.Sensors, s)
	}
	for _, l := range [][2]int{{0, 1}, {1, 2}, {2, 3}, {3, 0}, {1, 3}, {3, 4}, {5, 2}, {5, 4}} {
		net.Links = append(net.Links, estimator.Link{From: l[0], To: l[1], Weight: 1})
	}
	return net
}

// nonlinear is the small network with formulas.
func nonlinear(name, text string) *testNetwork {
	sc, err := scenario.Parse([]byte(text+"\nlinks: [[b, c], [c, relay], [relay, d], [d, b], [c, d], [d, e], [a, relay], [a, e]]"), name)
	if err != nil {
		panic(err)
	}
	// The anchors are 30 away, and beyond them a range has a mirror image.
	return &testNetwork{name: name, net: sc.Network, farthest: 20, nonlinear: true}
}

// The bearing lies near ±π, where it wraps.
const (
	ranges = `
model: {A: [[0.9, -0.3], [0.3, 0.9]], Q: 0.2}
sensors:
  - {id: b, h: "hypot(x1 - 30, x2)", R: 1}
  - {id: c, h: "hypot(x1, x2 - 30)", R: 1.25}
  - {id: relay}
  - {id: d, h: "hypot(x1 + 21, x2 + 21)", R: 1.75}
  - {id: e, h: "atan2(x2, x1 - 30)", angle: true, R: 0.002}
  - {id: a, h: "hypot(x1 - 21, x2 + 21)", R: 2.25}`
	friction = `
model: {f: ["0.9*x1 - 0.3*x2", "0.3*x1 + 0.95*x2 - 0.2*atan(x2)"], Q: 0.2}
sensors:
  - {id: b, C: [1, 0], R: 1}
  - {id: c, C: [0, 1], R: 1.25}
  - {id: relay}
  - {id: d, C: [1, 1], R: 1.75}
  - {id: e, C: [1, 0], R: 2}
  - {id: a, C: [1, -1], R: 2.25}`
)

// diffuse is a network whose prior says next to nothing.
func diffuse(net estimator.Network) estimator.Network {
	net.P0 = linalg.Scale(1e6, linalg.Eye(net.States()))
	return net
}

var networks = sync.OnceValue(func() []*testNetwork {
	positions, mixed := [5][2]float64{{1, 0}, {0, 1}, {1, 0}, {1, 0}, {1, 0}}, [5][2]float64{{1, 0}, {0, 1}, {1, 1}, {1, 0}, {1, -1}}
	cart := small(matrix(2, 1, 0.2, 0, 1), matrix(2, 0.003, 0.02, 0.02, 0.2), positions)
	walks := small(linalg.Eye(2), matrix(2, 0.2, 0.1, 0.1, 0.3), mixed)
	swing := small(matrix(2, 0.9, -0.3, 0.3, 0.9), matrix(2, 0.2, 0, 0, 0.2), mixed)
	balance := small(matrix(2, 1.03, 0.1, 0, 0.9), matrix(2, 0.1, 0, 0, 0.1), mixed)
	balance.B = matrix(2, 0.1, 1)
	heated := small(matrix(2, 0.9, 0.05, 0, 0.95), matrix(2, 0.1, 0, 0, 0.1), mixed)
	heated.B = matrix(2, 0.5, 0.1)
	track := netgen.Grid(3, 3)
	track.Sensors = append(track.Sensors, estimator.Sensor{ID: "s10", C: matrix(1, 0.6, 0, 0.8, 0), R: matrix(1, 1)})
	track.Links = append(track.Links, estimator.Link{From: 9, To: 2, Weight: 1}, estimator.Link{From: 9, To: 5, Weight: 1})

	all := []*testNetwork{
		{name: "track9", net: track},
		{name: "track9, diffuse prior", net: diffuse(track)},
		{name: "cart", net: cart, slowDesigns: 0.05},
		{name: "random walks", net: walks, slowDesigns: 0.05},
		{name: "damped swing", net: swing},
		{name: "balanced, with an input", net: balance, feedback: matrix(1, 1, 0.6)},
		{name: "cart, paper's tuning, full form", net: cart, opt: estimator.Options{Tuning: estimator.TuningPaper, Form: estimator.FormFull}, slowDesigns: 0.5},
		{name: "random walks, full form", net: walks, opt: estimator.Options{Form: estimator.FormFull}},
		{name: "heated, with an input that is held", net: heated},
		{name: "cart, forwarding", net: cart, opt: estimator.Options{Method: estimator.MethodForward}},
		{name: "cart, three rounds", net: cart, opt: estimator.Options{Rounds: 3}},
		{name: "cart, diffuse prior", net: diffuse(cart)},
		{name: "random walks, consensus only", net: walks, opt: estimator.Options{Method: estimator.MethodConsensus}},
		{name: "random walks, forwarding in two rounds", net: walks, opt: estimator.Options{Method: estimator.MethodForward, Rounds: 2}},
		nonlinear("ranges and a bearing", ranges),
		nonlinear("swing with friction", friction),
	}
	for _, s := range all {
		s.listed, s.farthest = len(s.net.Sensors)-1, cmp.Or(s.farthest, 1e5)
		s.model, _ = plantsim.NewModel(s.net, s.feedback) // the covariances above are valid
	}
	return all
})

// pickNetwork takes track9 seldom: its many memberships are slow to design.
func pickNetwork(random stream) *testNetwork {
	all := networks()
	if random.IntN(25) == 0 {
		return all[random.IntN(2)]
	}
	return all[2+random.IntN(len(all)-2)]
}

// scenario is the network as its file would list it.
func (s *testNetwork) scenario(unlisted bool) estimator.Network {
	net := estimator.Network{Model: s.net.Model}
	if unlisted {
		return net
	}
	net.Sensors = s.net.Sensors[:s.listed]
	for _, l := range s.net.Links {
		if max(l.From, l.To) < s.listed {
			net.Links = append(net.Links, l)
		}
	}
	return net
}

// design gives a node a design of its own, whose readouts come only when its background
// jobs prepare them. The arithmetic is done once for all runs, and all at once, so that
// no run depends on those before it.
func (s *testNetwork) design(net estimator.Network, _ estimator.Options) (*estimator.Design, error) {
	var key strings.Builder
	for _, sensor := range net.Sensors {
		fmt.Fprint(&key, sensor.ID, ":", sensor.Rows(), " ")
	}
	fmt.Fprint(&key, net.Links)
	found, _ := s.designs.LoadOrStore(key.String(), sync.OnceValues(func() (*estimator.Design, error) {
		design, err := estimator.NewDesign(net, s.opt)
		if err == nil {
			design.Prepare(true)
		}
		return design, err
	}))
	compute, _ := found.(func() (*estimator.Design, error))
	design, err := compute()
	if err != nil {
		return nil, err
	}
	return design.Unprepared(), nil
}

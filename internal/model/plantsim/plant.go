// Package plantsim simulates what the filter watches: the plant, its sensors' errors
// and faults, and the loss of messages. All of it follows from a seed.
package plantsim

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/num/linalg"
	"github.com/kalmesh/kalmesh/internal/num/slicesx"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// ErrOutgrown ends the simulation of an unstable plant.
var ErrOutgrown = errors.New("the state has outgrown double precision")

// Model is a plant ready to simulate. It can be shared between runs.
type Model struct {
	net                   estimator.Network
	feedback              *mat.Dense
	start, process, noise *mat.Dense // roots of P0, Q and a joint R
	sensors               []Probe
	limit                 []float64 // of each state's size
}

// NewModel prepares a network's plant. With feedback the input is −feedback·x,
// and without it zero.
func NewModel(net estimator.Network, feedback *mat.Dense) (*Model, error) {
	n := net.States()
	if net.P0 == nil {
		net.P0 = linalg.Eye(n)
	}
	m := &Model{net: net, feedback: feedback}
	var startErr, processErr, noiseErr error
	m.start, startErr = linalg.Root(net.P0)
	m.process, processErr = linalg.Root(net.Q)
	if net.R != nil {
		m.noise, noiseErr = linalg.Root(net.R)
	}
	if err := errors.Join(startErr, processErr, noiseErr); err != nil {
		return nil, err
	}
	for _, s := range net.Sensors {
		probe, err := NewProbe(s)
		if err != nil {
			return nil, err
		}
		m.sensors = append(m.sensors, probe)
	}
	// Past this size, rounding is a thousandth of the noise of a few ticks.
	spread := mat.DenseCopyOf(net.Q)
	for range min(n-1, 4) {
		spread = linalg.Add(net.Q, linalg.Sandwich(net.A, spread))
	}
	for i := range n {
		deviation := math.Sqrt(spread.At(i, i))
		if deviation == 0 {
			deviation = max(math.Sqrt(net.P0.At(i, i)), 1)
		}
		m.limit = append(m.limit, 1e12*deviation)
		if net.X0 != nil {
			m.limit[i] += 10 * math.Abs(net.X0[i])
		}
	}
	return m, nil
}

// Scaled returns net with its process noise q times and its sensors' noise r times
// as large, in variance. It does not change net.
func Scaled(net estimator.Network, q, r float64) estimator.Network {
	net.Q, net.Sensors = linalg.Scale(q, net.Q), slices.Clone(net.Sensors)
	for i, s := range net.Sensors {
		if s.Rows() > 0 {
			net.Sensors[i].R = linalg.Scale(r, s.R)
		}
		net.Sensors[i].Slow = slices.Clone(s.Slow)
		for row := range s.Slow {
			e := &net.Sensors[i].Slow[row]
			e.Bias, e.Gain, e.Wander = r*e.Bias, r*e.Gain, r*e.Wander
		}
	}
	if net.R != nil {
		net.R = linalg.Scale(r, net.R)
	}
	return net
}

// Probe makes one sensor's readings.
type Probe struct {
	estimator.Sensor
	noise *mat.Dense
}

// NewProbe prepares a sensor.
func NewProbe(s estimator.Sensor) (probe Probe, err error) {
	probe.Sensor = s
	if s.Rows() > 0 {
		probe.noise, err = linalg.Root(s.R)
	}
	return probe, err
}

// wrap puts the angles of a reading within half a turn of 0.
func (s *Probe) wrap(y []float64) {
	for i := range s.Angle {
		if turn := s.Turn(i); turn > 0 {
			y[i] = math.Remainder(y[i], turn)
		}
	}
}

// Plant is one run of a Model.
type Plant struct {
	// X is the state, U the input that led to it, and Y all sensors' readings of it,
	// with NaN where a sensor has none.
	X, U, Y []float64
	Tick    int64

	model       *Model
	random      *rand.Rand
	others      *rand.Rand             // for sensors that join, so that they change nothing else
	dropouts    *rand.Rand             // likewise, so that a run with gaps is the same run
	slow        map[string]*slowErrors // by sensor id
	slowSeed    uint64
	next, white []float64
}

// NewPlant draws the state at tick 0. Runs with one seed are independent.
func (m *Model) NewPlant(seed, run uint64) *Plant {
	n := m.net.States()
	p := &Plant{
		X: make([]float64, n), U: make([]float64, m.net.Inputs()), Y: make([]float64, m.net.Rows()),
		model: m, next: make([]float64, n),
		random: rand.New(rand.NewPCG(mix(seed), mix(run))), others: rand.New(rand.NewPCG(mix(^seed), mix(run))),
		dropouts: rand.New(rand.NewPCG(mix(seed), mix(^run))), slow: map[string]*slowErrors{}, slowSeed: mix(mix(seed) + run),
	}
	copy(p.X, m.net.X0)
	p.addNoise(p.X, m.start, p.random)
	return p
}

// Step advances one tick.
func (p *Plant) Step() error {
	m := p.model
	if m.feedback != nil {
		clear(p.U)
		addProduct(p.U, -1, m.feedback, p.X)
	}
	p.move()
	p.addNoise(p.next, m.process, p.random)
	for i, v := range p.next {
		if math.IsNaN(v) && m.net.F != nil {
			return fmt.Errorf("after tick %d, model.f is undefined at the state %.6g; check the formulas, x0 and P0", p.Tick, p.X)
		}
		if !(math.Abs(v) < m.limit[i]) {
			return fmt.Errorf("%w after tick %d: the plant is unstable, and its noise would be lost in rounding; "+
				"run fewer ticks, or give it B and plant.feedback", ErrOutgrown, p.Tick)
		}
	}
	p.X, p.next = p.next, p.X
	p.Tick++

	y := p.Y
	for _, s := range m.sensors {
		p.measure(y[:s.Rows()], s)
		if m.noise == nil && s.Rows() > 0 {
			p.addNoise(y[:s.Rows()], s.noise, p.random)
		}
		y = y[s.Rows():]
	}
	if m.noise != nil {
		p.addNoise(p.Y, m.noise, p.random)
	}
	y = p.Y
	for _, s := range m.sensors {
		p.report(y[:s.Rows()], s, p.dropouts)
		y = y[s.Rows():]
	}
	return nil
}

// move puts the next state, before its noise, in p.next.
func (p *Plant) move() {
	model := p.model.net.Model
	if model.F != nil {
		model.F.Eval(p.next, nil, p.X, p.U)
		return
	}
	clear(p.next)
	addProduct(p.next, 1, model.A, p.X)
	if model.B != nil {
		addProduct(p.next, 1, model.B, p.U)
	}
}

// report makes y what the device gives: angles within half a turn, and nothing on a
// tick that it skips or misses.
func (p *Plant) report(y []float64, s Probe, random *rand.Rand) {
	absent := s.Every > 1 && p.Tick%int64(s.Every) != 0 || s.Dropout > 0 && random.Float64() < s.Dropout
	s.wrap(y)
	for i := 0; absent && i < len(y); i++ {
		y[i] = math.NaN()
	}
}

// Read returns this tick's reading of a sensor that the model does not list.
func (p *Plant) Read(s Probe) []float64 {
	y := make([]float64, s.Rows())
	if p.measure(y, s); len(y) > 0 {
		p.addNoise(y, s.noise, p.others)
		p.report(y, s, p.others)
	}
	return y
}

func (p *Plant) measure(y []float64, s Probe) {
	if clear(y); s.H != nil {
		s.H.Eval(y, nil, p.X, p.U)
	} else {
		addProduct(y, 1, s.C, p.X)
	}
	if s.HasSlowError() {
		p.addSlowErrors(y, s)
	}
	for i, offset := range s.Offset {
		y[i] += offset
	}
}

func (p *Plant) addNoise(dst []float64, root *mat.Dense, random *rand.Rand) {
	p.white = slicesx.Resize(p.white, len(dst))
	fillNormal(p.white, random)
	addProduct(dst, 1, root, p.white)
}

func fillNormal(dst []float64, random *rand.Rand) {
	for i := range dst {
		dst[i] = random.NormFloat64()
	}
}

func addProduct(dst []float64, f float64, a *mat.Dense, x []float64) {
	for i := range dst {
		sum := 0.0
		for j, v := range a.RawRowView(i) {
			sum += v * x[j]
		}
		dst[i] += f * sum
	}
}

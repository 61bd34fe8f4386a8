package baseline

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/num/control"
	"github.com/kalmesh/kalmesh/internal/num/graph"
	"github.com/kalmesh/kalmesh/internal/num/linalg"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// Forecast is the expected errors of the Kalman filters on a network that is
// linearised at X0, with its sensors' rates, dropouts and slow errors.
type Forecast struct {
	Central      *mat.Dense
	Limit, Local Result
	// Steady is the steady-state filter on every reading, if there is one.
	Steady *control.Kalman
	// From and To are the ticks that were averaged over, or 0 if the errors are the
	// exact steady state's. With no steady state, tick 0 has P0.
	From, To int
	// IgnoresGaps says that the network is too large to average over its sensors'
	// gaps, so that the errors are those with every reading.
	IgnoresGaps bool
}

// Irregular reports whether some sensor is declared to skip or miss readings.
func Irregular(net estimator.Network) bool {
	return slices.ContainsFunc(net.Sensors, func(s estimator.Sensor) bool { return s.Every > 1 || s.Dropout > 0 })
}

// Nonlinear reports whether the model or some sensor is. An unknown gain makes a sensor so.
func Nonlinear(net estimator.Network) bool {
	hasGain := func(e estimator.SlowError) bool { return e.Gain > 0 }
	return net.F != nil || slices.ContainsFunc(net.Sensors, func(s estimator.Sensor) bool { return s.H != nil || slices.ContainsFunc(s.Slow, hasGain) })
}

// Linearized returns net with only its matrices, and its state and readings about 0.
func Linearized(net estimator.Network) estimator.Network {
	net = withKnownNoise(net)
	for i := range net.Sensors {
		s := &net.Sensors[i]
		s.Slow = gainsAsBiases(net.Model, *s)
		s.H, s.Angle, s.Degrees, s.Offset = nil, nil, nil, nil
	}
	net.F, net.X0 = nil, nil
	return net
}

// StackedC is the sensors' rows, or nil if they have none.
func StackedC(sensors []estimator.Sensor) *mat.Dense {
	var rows int
	var entries []float64
	for _, s := range sensors {
		rows, entries = rows+s.Rows(), append(entries, linalg.Flatten(s.C)...)
	}
	if rows == 0 {
		return nil
	}
	return mat.NewDense(rows, len(entries)/rows, entries)
}

// SteadyFilter returns the steady-state central filter of net's matrices, or nil.
func SteadyFilter(net estimator.Network) *control.Kalman {
	var noise []*mat.Dense
	for _, s := range net.Sensors {
		if s.Rows() > 0 {
			noise = append(noise, s.R)
		}
	}
	if net.R != nil {
		noise = []*mat.Dense{net.R}
	}
	k, err := control.SteadyKalmanOfBlocks(net.A, StackedC(net.Sensors), net.Q, noise)
	if err != nil {
		return nil
	}
	return &k
}

// Expect works out a valid network's forecast. A covariance does not depend on
// the readings' values, so where there is no closed form it runs the filters on
// zeros. The result follows from the network and the rounds alone.
func Expect(net estimator.Network, rounds int) (f Forecast, err error) {
	net, opt := Linearized(net), Options{Rounds: rounds}
	if HasSlowError(net) {
		if f, err = Expect(augmented(net), rounds); err == nil {
			f.keep(net.States())
		}
		return f, err
	}
	f.Steady, net = SteadyFilter(net), condensed(net)
	if f.Local, err = Steady(net, Local, opt); err != nil {
		return f, err
	}
	ticks := plan(net, rounds)
	if f.Steady != nil && (!Irregular(net) || ticks.work > mostWork) {
		f.IgnoresGaps = Irregular(net)
		f.Central = f.Steady.Posterior
		f.Limit, err = Steady(net, Limit, opt)
		return f, err
	}
	if f.Steady != nil {
		net.P0 = f.Steady.Posterior
	}
	return f, f.average(net, opt, ticks)
}

const (
	// settleTicks lets a filter forget its start, or is when one that never does is judged.
	settleTicks = 1000
	// dropoutTicks averages random dropouts to about 1%.
	dropoutTicks = 20_000
	// forecastWork is about half a second, in products of two numbers. Past it the
	// spans shrink, but not below leastTicks or one reading of the slowest sensor.
	forecastWork, leastTicks = 1.5e8, 50
	// mostWork is about ten seconds.
	mostWork = 2.5e9
)

// spans are the ticks to settle for and then to average over.
type spans struct {
	settle, average int
	share           float64 // of the latter on which each node's covariance can be afforded
	work            float64
}

func plan(net estimator.Network, rounds int) (s spans) {
	n, nodes := float64(net.States()), float64(len(net.Sensors))
	const overhead = 50 // of a row, in products
	tickWork := nodes * (n + float64(net.Rows())) * (n*n + overhead)
	affordable := max(int(forecastWork/tickWork), leastTicks)

	cycle, slowest, wanted := 1, 1, 1
	for _, sensor := range net.Sensors {
		every := max(sensor.Every, 1)
		slowest = max(slowest, every)
		if cycle <= affordable {
			cycle *= every / gcd(cycle, every)
		}
		if sensor.Dropout > 0 {
			wanted = dropoutTicks
		}
	}
	if cycle > affordable { // too long to see whole, so the rates beat against each other
		cycle, wanted = slowest, affordable
	}
	const settleReadings = 20 // of the slowest sensor
	_, diameter := graph.FromNeighbors(net.Neighbors()).Sweep()
	delay := 1 + diameter/max(rounds, 1)
	s.settle = roundUp(max(min(max(settleTicks, settleReadings*slowest), affordable), leastTicks+delay), cycle)
	s.average = roundUp(min(wanted, affordable), cycle)
	const leastSamples = 4 // a network so large that it affords no more averages over its sensors
	samples := min(max(forecastWork/tickWork/float64(delay), leastSamples), float64(s.average))
	s.share, s.work = samples/float64(s.average), tickWork*(float64(s.settle+s.average)+samples*float64(delay))
	return s
}

func gcd(a, b int) int {
	for b > 0 {
		a, b = b, a%b
	}
	return a
}

func roundUp(n, multiple int) int { return (n + multiple - 1) / multiple * multiple }

// average runs the filters, and fills in their mean covariances.
func (f *Forecast) average(net estimator.Network, opt Options, ticks spans) error {
	var runs [3]*delayed
	for i, method := range []Method{Central, Limit, Local} {
		var err error
		if runs[i], err = newDelayed(net, method, opt); err != nil {
			return err
		}
	}
	f.From, f.To = ticks.settle+1, ticks.settle+ticks.average
	if !Irregular(net) {
		f.From, f.To = ticks.settle, ticks.settle
	}
	n, random, y := net.States(), rand.New(rand.NewPCG(1, 1)), make([]float64, net.Rows())
	f.Central = mat.NewDense(n, n, nil)
	// Only what a node adds to the central error is sampled, as that varies far less.
	limit, local, samples := newExcess(runs[1], n), newExcess(runs[2], n), 0.0
	for tick := 1; tick <= f.To; tick++ {
		drawGaps(y, net.Sensors, tick, random)
		for _, run := range runs {
			run.Step(y, nil)
		}
		if tick < f.From {
			continue
		}
		central := runs[0].window(0).Covariance()
		floats.AddScaled(values(f.Central), 1/float64(f.To-f.From+1), central)
		if random.Float64() < ticks.share || tick == f.To && samples == 0 {
			limit.add(central)
			local.add(central)
			samples++
		}
	}
	alone := local.result(Local, f.Central, samples)
	for i, mse := range f.Local.MSE {
		if f.Steady != nil && math.IsInf(mse, 1) { // it grows for ever, however large it is by now
			alone.Covariance[i], alone.MSE[i] = nil, mse
		}
	}
	f.Limit, f.Local = limit.result(Limit, f.Central, samples), alone
	return nil
}

// drawGaps makes y a tick's readings of a state of 0, with NaN for those not taken.
func drawGaps(y []float64, sensors []estimator.Sensor, tick int, random *rand.Rand) {
	clear(y)
	for _, s := range sensors {
		if tick%max(s.Every, 1) != 0 || random.Float64() < s.Dropout {
			floats.AddConst(math.NaN(), y[:s.Rows()])
		}
		y = y[s.Rows():]
	}
}

// excess sums each node's covariance less the central filter's.
type excess struct {
	run  *delayed
	sums []*mat.Dense
}

func newExcess(run *delayed, n int) excess {
	e := excess{run: run}
	for range run.windows {
		e.sums = append(e.sums, mat.NewDense(n, n, nil))
	}
	return e
}

func (e excess) add(central []float64) {
	for node, sum := range e.sums {
		floats.Add(values(sum), e.run.window(node).Covariance())
		floats.Sub(values(sum), central)
	}
}

func (e excess) result(method Method, central *mat.Dense, samples float64) Result {
	r := Result{Method: method}
	for _, sum := range e.sums {
		covariance := linalg.Add(central, linalg.Scale(1/samples, sum))
		if !linalg.Finite(covariance) {
			covariance = nil
		}
		r.Covariance, r.MSE = append(r.Covariance, covariance), append(r.MSE, trace(covariance))
	}
	return r
}

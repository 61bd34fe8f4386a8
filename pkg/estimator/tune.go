package estimator

import (
	"fmt"
	"math"
	"math/cmplx"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/num/cmat"
)

// tuneLoop replaces the paper's Γ (38), which only ensures stability, with the one that
// minimises the published error. A cheap approximation of the raw error chooses the poles and
// a first gain. The exact error of a few nodes' readouts then refines the gain.
func (d *Design) tuneLoop(sync Sync) (Loop, error) {
	var best *tuner
	var failure error
	for _, poles := range d.poleSets() {
		start, err := d.startingLoop(sync, poles, 0)
		if err != nil {
			failure = err
			continue
		}
		t := d.newTuner(start)
		t.search(t.rawCost, 150, 0.5, 0.03)
		// An extra pole must lower the cost by 30%.
		if best == nil || t.cost < 0.7*best.cost {
			best = t
		}
	}
	if best == nil {
		return Loop{}, failure
	}
	best.refine()
	return d.stabilizeUnderLoss(best.loop)
}

// poleSets lists the candidates for the loop's poles: the plant's unstable roots alone, with
// an integrator, and with the plant's slowest stable mode.
func (d *Design) poleSets() [][]complex128 {
	var sets [][]complex128
	if len(d.roots) > 0 {
		sets = append(sets, d.roots)
	}
	if !slices.Contains(d.roots, 1) {
		sets = append(sets, append(slices.Clone(d.roots), 1))
	}
	if slow := d.stablePoles; len(slow) > 0 && (len(d.roots) == 0 || cmplx.Abs(slow[0]) > 0.9) {
		count := 1
		if imag(slow[0]) != 0 {
			count = 2
		}
		sets = append(sets, slices.Concat(d.roots, slow[:count]))
	}
	return sets
}

// startingLoop returns the gain (38) for these poles. It tries a few weights in the Riccati
// equation, and keeps the loop that converges fastest.
func (d *Design) startingLoop(sync Sync, poles []complex128, zeta float64) (Loop, error) {
	open, spectrum := NewLoop(poles), sampleSpectrum(d.spectrum, 8)
	var best Loop
	fastest := 1 - 1e-9
	failure := fmt.Errorf("%w: no stable gain was found; add links between distant nodes, or sample faster", ErrUnsynchronizable)
	for _, decay := range []float64{1e-2, 1e-4, 1} {
		weight := mat.NewDense(len(poles), len(poles), nil)
		for i := range poles {
			weight.Set(i, i, math.Pow(decay, float64(i)))
		}
		loop, err := d.Problem().protocol(sync, open, zeta, weight)
		if err != nil {
			failure = err
		} else if radius := loop.radius(spectrum); radius < fastest {
			best, fastest = loop, radius
		}
		if len(poles) == 1 {
			break
		}
	}
	if !best.valid() {
		return Loop{}, failure
	}
	return best, nil
}

// tuner searches over a loop's gain.
type tuner struct {
	*Design
	loop Loop
	cost float64

	modes    []float64 // a sample of the spectrum
	weak     []float64 // μ₂ as lost links would lower it
	slowest  float64   // the radius that no candidate may exceed
	heaviest float64   // the largest lossLoad that a candidate may have
	grid     []frequency
	sources  int            // of the spectral factor
	states   [][]complex128 // of the loop, at each point
	power    []float64      // of the nodes' disagreement without a loop, at each point
}

func (d *Design) newTuner(start Loop) *tuner {
	t := &tuner{Design: d, loop: start, modes: sampleSpectrum(d.spectrum, 8)}
	radius := start.radius(t.modes)
	t.slowest = max(1-(1-radius)/4, 0.985)
	for _, share := range []float64{0.4, 0.6, 0.8} {
		if weak := []float64{share * d.spectrum[0]}; start.radius(weak) < 1 {
			t.weak = weak
			break
		}
	}
	if d.opt.Loss > 0 {
		t.heaviest = max(0.6, d.lossLoad(start, d.opt.Loss, 4))
	}
	// The grid must serve every candidate, so it is fine at both ends of the circle.
	poles := slices.Concat(d.closedPoles, d.stablePoles, start.closedPoles(t.modes), []complex128{complex(t.slowest, 0), -0.8})
	t.grid = frequencies(poles, roughPoints)
	t.states, t.power = make([][]complex128, len(t.grid)), make([]float64, len(t.grid))
	sf := d.newSpectralFactor()
	inParallel(len(t.grid), func(i int) {
		t.states[i], t.power[i] = start.states(t.grid[i].z), d.disagreement(sf, sf.respond(t.grid[i]))
	})
	t.sources = sf.sources
	return t
}

// disagreement is the power spectrum of m·Gᵢyᵢ, which is a node's estimate without consensus,
// averaged over the nodes. It ignores the correlation between rows.
func (d *Design) disagreement(sf *spectralFactor, p factorPoint) float64 {
	gains, total := p.toState, 0.0
	if sf.channels != nil {
		gains = cmat.Mul(gains, cmat.FromReal(sf.channels.mix.Dense()))
	}
	for r := range d.rows {
		var reading, gain float64
		for _, v := range p.readings.Row(r) {
			reading += cmat.Abs2(v)
		}
		if sf.byNoise {
			reading += d.variances[r]
		}
		for i := range gains.Rows {
			gain += cmat.Abs2(gains.Row(i)[r])
		}
		total += reading * gain
	}
	return total * float64(len(d.graph))
}

// hasMargins reports whether a loop converges fast enough, and stays stable with a weaker
// graph, a 4% higher gain and the stated loss.
func (t *tuner) hasMargins(loop Loop) bool {
	const gainMargin = 1.04
	return loop.radius(t.modes) <= t.slowest && loop.radius(t.weak) < 1 &&
		loop.radius([]float64{gainMargin * t.modes[len(t.modes)-1]}) < 1 &&
		(t.opt.Loss == 0 || t.lossLoad(loop, t.opt.Loss, 4) <= t.heaviest)
}

// rawCost estimates the raw estimate's consensus error, as if the disagreement
// were spread evenly over the Laplacian's modes.
func (t *tuner) rawCost(loop Loop) float64 {
	stride, total := max(len(t.spectrum)/32, 1), 0.0
	for i, p := range t.grid {
		gain, sum := weightedSum(loop.Gamma, t.states[i]), 0.0
		// The lowest modes matter most, so they are all taken.
		for j := 0; j < len(t.spectrum); {
			step := min(1+j/4, stride)
			sum += float64(step) / cmat.Abs2(1+gain*complex(t.spectrum[j], 0))
			j += step
		}
		total += p.weight * t.power[i] * sum
	}
	return total / float64(len(t.spectrum))
}

// refine moves the gain to suit the readouts of a few nodes, as far as a fixed
// amount of arithmetic allows.
func (t *tuner) refine() {
	const (
		budget     = 6e8 // floating-point operations, roughly
		mostTrials = 14
		rawPrice   = 0.01
	)
	order, _ := t.graph.Sweep()
	nodes := slices.Compact([]int{order[0], order[len(order)/3], order[len(order)/2]})
	var layouts []layout
	work := 0.0
	for _, node := range nodes {
		l := t.layout(node, nil)
		layouts = append(layouts, l)
		features, signals := float64(l.features()), float64(l.signals)
		work += features*features*features/3 + float64(len(t.grid))*(signals*signals*float64(100+t.sources))
	}
	trials := min(int(budget/work), mostTrials)
	if trials < 4 {
		nodes, layouts, trials = nodes[:1], layouts[:1], min(int(3*budget/work), 6)
	}
	if trials < 2 {
		return
	}
	a := t.newAnalysis(t.factorOver(t.grid), t.loop, 0)
	central, rawAtStart := mat.Trace(t.kalman.Posterior), t.rawCost(t.loop)
	t.search(func(loop Loop) float64 {
		a.loop = loop
		total := 0.0
		for _, m := range a.integrate(nodes, layouts, nil) {
			total += mat.Trace(a.fit(&m).covariance)
		}
		// A small raw error makes the readout robust to loss, so it is part of the cost.
		return total/float64(len(nodes))/central + rawPrice*t.rawCost(loop)/rawAtStart
	}, trials, 0.6, 0.1)
}

// search is a pattern search on the logarithms of Γ's entries. Each move scales all entries
// from some index onwards. It is deterministic, and its steps are so coarse that other
// processors nearly always take the same ones.
func (t *tuner) search(cost func(Loop) float64, trials int, step, finest float64) {
	t.cost = cost(t.loop)
	entries := slices.IndexFunc(t.loop.Gamma, func(g float64) bool { return g == 0 })
	if entries <= 0 {
		entries = t.loop.order()
	}
	try := func(from int, factor float64) bool {
		trial := t.loop.withGain(slices.Clone(t.loop.Gamma))
		for i := from; i < entries; i++ {
			trial.Gamma[i] *= factor
		}
		if trials <= 0 || !t.hasMargins(trial) {
			return false
		}
		trials--
		c := cost(trial)
		if !(c < t.cost*(1-1e-5)) {
			return false
		}
		t.loop, t.cost = trial, c
		return true
	}
	for step >= finest && trials > 0 {
		moved := false
		for from := entries - 1; from >= 0; from-- {
			factor := math.Exp(-step)
			if from == 0 {
				factor = math.Exp(step / 3)
			}
			moved = try(from, factor) || try(from, 1/factor) || moved
		}
		if !moved {
			step /= 2
		}
	}
}

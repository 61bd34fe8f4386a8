package estimator

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"math/cmplx"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/num/control"
	"github.com/kalmesh/kalmesh/internal/num/graph"
	"github.com/kalmesh/kalmesh/internal/num/linalg"
)

// Design is a distributed filter for one network. It is safe for concurrent use.
// Neither the network nor a matrix that a Design returns may be changed.
type Design struct {
	net  Network
	opt  Options
	form Form
	sync Sync

	states int
	sensing

	kalman      control.Kalman // its gain is for the compressed readings: see sensing
	gain        *mat.Dense     // K (6), for the readings as the sensors give them
	closed      *mat.Dense     // M = A − KCA
	closedPoles []complex128
	roots       []complex128 // of A, on or outside the unit circle
	stablePoles []complex128 // of A

	graph    graph.Graph
	spectrum []float64
	loop     Loop
	radius   float64
	rounds   chebyshev

	polynomial *polynomialForm // nil in the other forms
	kernel     kernel
	readouts   *readoutCache
}

// NewDesign designs the filter. What each node publishes, and how good that is,
// is worked out when first asked for.
func NewDesign(net Network, opt Options) (*Design, error) {
	if err := cmp.Or(net.validateSensing(), net.validateLinks(), opt.validate()); err != nil {
		return nil, err
	}
	opt.Tuning, opt.Rounds = cmp.Or(opt.Tuning, TuningBest), max(opt.Rounds, 1)
	net.Links = normalizeWeights(net.Links)
	d := &Design{net: net, opt: opt, states: net.States()}
	d.chooseForm()
	for _, stage := range []func() error{d.readGraph, d.checkRoots, d.solveKalman, d.chooseLoop, d.checkLoop, d.buildKernel} {
		if err := stage(); err != nil {
			return nil, err
		}
	}
	return d, nil
}

// normalizeWeights divides the links' weights by the largest, if that is so far from 1 that
// the square of the gain Γ would overflow or underflow. Γ scales inversely with the weights
// (38), so a common factor changes no estimate.
func normalizeWeights(links []Link) []Link {
	const farthest = 1e30
	unit := heaviest(links)
	if unit >= 1/farthest && unit <= farthest {
		return links
	}
	links = slices.Clone(links)
	for i := range links {
		links[i].Weight /= unit
	}
	return links
}

func (d *Design) chooseForm() {
	d.form = cmp.Or(d.opt.Form, FormAuto)
	// If both forms send as many numbers, the full one suits the paper's tuning, for Remark 7.
	// The reduced one has the better readout.
	rows := d.net.Rows()
	smaller := rows < d.states || rows == d.states && d.opt.Tuning == TuningPaper
	switch {
	case d.form == FormAuto && smaller:
		d.form = FormFull
	case d.form == FormAuto:
		d.form = FormReduced
	case d.form == FormPolynomial:
		d.opt.Tuning = TuningPaper
	}
}

// checkRoots refuses a plant that is too unstable for its graph (37). It runs before the
// Riccati equation is solved, which is slow for hundreds of states.
func (d *Design) checkRoots() (err error) {
	if d.roots, err = control.UnstableRoots(d.net.A); err != nil || d.opt.Synchronizer != nil {
		return err
	}
	if d.opt.Sync == SyncStatic {
		return d.Problem().check(SyncStatic)
	}
	return d.Problem().check(SyncFiltered)
}

// solveKalman finds the steady-state covariance P (5), the gain K = P Cᵀ (C P Cᵀ + R)⁻¹ (6),
// and M = A − KCA with its poles.
func (d *Design) solveKalman() (err error) {
	if d.net.Rows() == 0 {
		return fmt.Errorf("%w: every node is a relay", ErrUndetectable)
	}
	given := newSensing(d.net, false)
	if d.kalman, err = control.SteadyKalmanOfBlocks(d.net.A, given.c, d.net.Q, given.noise); err != nil {
		return err
	}
	// Only the reduced form compresses readings, since the others keep a state for each row.
	// Rows whose noise is correlated between sensors cannot be compressed separately.
	d.sensing, d.gain = newSensing(d.net, d.form == FormReduced && d.net.R == nil), d.kalman.Gain
	d.kalman.Gain = d.reduceGain(d.gain)
	d.closed = linalg.Sub(d.net.A, linalg.Mul(d.kalman.Gain, d.c, d.net.A))
	if d.closedPoles, err = control.Eigenvalues(d.closed); err != nil {
		return err
	}
	d.kernel.setFilter(d)
	d.stablePoles, err = stablePoles(d.net.A, d.roots)
	return err
}

func (d *Design) readGraph() (err error) {
	d.graph = make(graph.Graph, len(d.net.Sensors))
	for _, l := range d.net.Links {
		d.graph.Link(l.From, l.To, l.Weight)
	}
	if !d.graph.Connected() {
		return invalid("the graph is in several parts")
	}
	if d.spectrum, err = d.graph.Spectrum(); err != nil {
		return err
	}
	if len(d.spectrum) > 0 && d.spectrum[0] < 1e-13*d.spectrum[len(d.spectrum)-1] {
		return invalid("the links' weights are so far apart that the graph is as good as split")
	}
	d.rounds = newChebyshev(d.spectrum, d.opt.Rounds, d.form == FormReduced)
	return nil
}

func (d *Design) chooseLoop() (err error) {
	switch {
	case len(d.spectrum) == 0:
		// A lone node has nothing to agree on, so it is a plain Kalman filter.
		d.loop, d.sync = NewLoop([]complex128{0}), SyncStatic
		if d.form == FormPolynomial {
			d.form = FormReduced
		}
		return nil
	case d.opt.Synchronizer != nil:
		d.sync = SyncCustom
		d.loop, err = d.opt.Synchronizer.Synchronize(d.Problem())
		return err
	}
	protocols := []Sync{d.opt.Sync}
	if d.opt.Sync == "" || d.opt.Sync == SyncAuto {
		protocols = []Sync{SyncStatic, SyncFiltered}
	}
	// Close to its bound (37) the static protocol converges very slowly, so the filtered one
	// is tried too.
	const comfortable = 0.25
	best := math.Inf(1)
	for _, sync := range protocols {
		loop, failure := d.loopFor(sync)
		if failure != nil {
			err = failure
			continue
		}
		if radius := loop.radius(sampleSpectrum(d.spectrum, 16)); radius < best {
			d.loop, d.sync, best = loop, sync, radius
		}
		if p := d.Problem(); math.Log(p.Mahler()) <= (1-comfortable)*math.Log(p.Bound(sync)) {
			break
		}
	}
	if d.loop.valid() {
		return nil
	}
	return err
}

func (d *Design) loopFor(sync Sync) (Loop, error) {
	if err := d.Problem().check(sync); err != nil {
		return Loop{}, err
	}
	if d.opt.Tuning == TuningBest {
		return d.tuneLoop(sync)
	}
	loop, err := d.paperLoop(sync)
	if err != nil {
		return Loop{}, err
	}
	return d.stabilizeUnderLoss(loop)
}

// paperLoop takes the paper's S (19) and Γ (38). If that loop is barely stable, it tries one
// whose S has only the unstable roots, with other weights in the Riccati equation (39).
func (d *Design) paperLoop(sync Sync) (Loop, error) {
	const slowest = 1 - 1e-4
	local, spectrum := d.realise(), sampleSpectrum(d.spectrum, 16)
	loop, err := d.Problem().protocol(sync, Loop{S: local.S, B: local.B}, d.opt.Zeta, linalg.Eye(d.states))
	if d.form == FormPolynomial || err == nil && loop.radius(spectrum) < slowest {
		return loop, err
	}
	short, shortErr := d.startingLoop(sync, d.poleSets()[0], d.opt.Zeta)
	if shortErr != nil || err == nil && loop.radius(spectrum) <= short.radius(spectrum) {
		return loop, err
	}
	return short, shortErr
}

// checkLoop tests that ρ(S − μBΓ) < 1 over the Laplacian's nonzero eigenvalues μ (40), and
// that a custom loop has the plant's unstable roots.
func (d *Design) checkLoop() error {
	if !d.loop.valid() {
		return invalid("the loop needs a finite square S, with B and Gamma of its order")
	}
	if d.radius = d.loop.radius(sampleSpectrum(d.spectrum, 200)); !(d.radius < 1-1e-9) {
		remedy := "add links between distant nodes"
		if d.opt.Zeta > 0 && d.opt.Tuning == TuningPaper {
			remedy = "leave zeta out, or " + remedy
		}
		return fmt.Errorf("%w: their disagreement would grow by a factor of %.6g per tick; %s", ErrUnsynchronizable, d.radius, remedy)
	}
	if d.sync != SyncCustom {
		return nil
	}
	poles, err := control.Eigenvalues(d.loop.S)
	for _, root := range d.roots {
		count := multiplicity(d.roots, root)
		far := func(p complex128) bool { return cmplx.Abs(p-root) > 2*math.Pow(1e-9, 1/float64(count)) }
		if len(slices.DeleteFunc(slices.Clone(poles), far)) < count {
			err = errors.Join(err, fmt.Errorf("%w: the loop needs %d poles at the plant's root %.6g", ErrUnsynchronizable, count, root))
			break
		}
	}
	return err
}

// Gain is the steady-state Kalman gain K (6).
func (d *Design) Gain() *mat.Dense { return d.gain }

// Prior is the Kalman filter's error covariance before a reading: the solution
// of the Riccati equation, P in (6).
func (d *Design) Prior() *mat.Dense { return d.kalman.Prior }

// Posterior is the error covariance of the Kalman estimate.
func (d *Design) Posterior() *mat.Dense { return d.kalman.Posterior }

// Network is what the design is for. If the heaviest link weighed less than 1e-30
// or more than 1e30, all weights have been divided by that one, and the loop and
// the spectrum are for these.
func (d *Design) Network() Network { return d.net }

// Options are the design's own, with nothing left to "auto".
func (d *Design) Options() Options {
	opt := d.opt
	opt.Form, opt.Sync = d.form, d.sync
	return opt
}

// Problem is the plant's unstable roots and the graph's spectrum.
func (d *Design) Problem() SyncProblem { return SyncProblem{d.roots, d.spectrum} }

// Loop is the synchronisation in use.
func (d *Design) Loop() Loop { return d.loop }

// Radius is the factor by which the nodes' disagreement shrinks per tick in its
// slowest mode: the largest spectral radius of S − μⱼBΓ (40).
func (d *Design) Radius() float64 { return d.radius }

// MessageSize is the count of numbers in Δ. In rounds after the first a message
// has one number per state.
func (d *Design) MessageSize() int {
	if d.form == FormFull {
		return d.rows
	}
	return d.states
}

// Horizon is the number of ticks after which rounding errors, which the plant's
// unstable roots amplify, begin to matter. By then the nodes must be started
// again from a common estimate.
func (d *Design) Horizon() int {
	const shortest, longest = 24, 100_000
	// Without an input the state itself grows as fast as the errors do.
	growth := 1e10
	if d.net.B != nil {
		growth = 1e7
	}
	ticks := float64(longest)
	for _, root := range d.roots {
		order := float64(multiplicity(d.roots, root))
		ticks = min(ticks, max(math.Pow(1e11, 1/(2*order-1)), 200))
		if size := cmplx.Abs(root); size > 1 {
			ticks = min(ticks, math.Log(growth)/math.Log(size)/math.Sqrt(order))
		}
	}
	return max(int(ticks), shortest)
}

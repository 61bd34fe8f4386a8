// Package report says how well a network will work before it runs: the design
// report, and the comparison with other filters. Each comes as text, as JSON and
// as a figure.
package report

import (
	"encoding/json"
	"math"
	"slices"
	"strings"
	"sync"

	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/mesh"
	"github.com/kalmesh/kalmesh/internal/num/control"
	"github.com/kalmesh/kalmesh/internal/num/linalg"
	"github.com/kalmesh/kalmesh/internal/study/baseline"
	"github.com/kalmesh/kalmesh/pkg/estimator"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// Figure is a number that may be unbounded, which JSON shows as null.
type Figure float64

// unknown stands for an error that cannot be worked out.
var unknown = Figure(math.NaN())

func (f Figure) bounded() bool { return math.Abs(float64(f)) < math.Inf(1) }

// MarshalJSON implements [json.Marshaler].
func (f Figure) MarshalJSON() ([]byte, error) {
	if !f.bounded() {
		return []byte("null"), nil
	}
	return json.Marshal(float64(f))
}

// Matrix is a list of rows.
type Matrix [][]float64

func rowsOf(m *mat.Dense) Matrix {
	if m == nil {
		return nil
	}
	count, _ := m.Dims()
	rows := make(Matrix, count)
	for i := range rows {
		rows[i] = m.RawRowView(i)
	}
	return rows
}

// Design is the report on one network. An "mse" is the trace of a steady-state
// error covariance, on perfect links, under the method that will run.
type Design struct {
	Name   string   `json:"name"`
	States []string `json:"states"`
	Choice
	Tuning estimator.Tuning `json:"tuning"`
	Form   estimator.Form   `json:"form"`
	Sync   estimator.Sync   `json:"sync"`
	Rounds int              `json:"rounds"`
	Loss   float64          `json:"loss"` // that the gain was chosen for

	MessageSize  int `json:"message_size"`
	MessageBytes int `json:"message_bytes"` // at the node with the most neighbours

	Consensus Offer `json:"consensus"`
	Forward   Offer `json:"forward"`
	// Linearised says that the errors are those of the formulas' slopes at x0.
	Linearised bool `json:"linearised"`
	// Averaged is the first and last tick of errors that are not a steady state's.
	Averaged *[2]int `json:"averaged_ticks,omitempty"`
	// IgnoresGaps says that the errors are lower bounds, as if no reading were missing.
	IgnoresGaps bool     `json:"ignores_gaps,omitempty"`
	Undetected  []string `json:"undetected_states,omitempty"`

	Stability  *Stability `json:"stability"` // nil without a design for consensus
	CentralMSE Figure     `json:"central_mse"`
	MeanMSE    Figure     `json:"mean_mse"`
	Nodes      []Node     `json:"nodes"`

	WeakPoints WeakPoints `json:"weak_points"`
	NewLink    *NewLink   `json:"new_link"` // nil if none helps
	Bernoulli  *Bernoulli `json:"bernoulli,omitempty"`
	Markov     *Markov    `json:"switching,omitempty"`

	K      Matrix `json:"K"`
	P      Matrix `json:"P"`
	PPrior Matrix `json:"P_prior"`

	network     estimator.Network
	positions   [][]float64
	randomLinks bool // were asked about
	steady      bool // there is a steady-state filter
	learns      bool
	linksTested int // by a design of their own
}

// Offer is what one method would give and cost.
type Offer struct {
	MeanMSE Figure `json:"mean_mse"`
	// BytesPerTick is the most that a node publishes, whatever its number of neighbours.
	BytesPerTick int    `json:"bytes_per_tick"`
	Reason       string `json:"reason,omitempty"` // why there is no error
}

// Stability is the paper's condition, Mahler < Bound, and how fast the network settles.
type Stability struct {
	UnstablePoles int     `json:"unstable_poles"` // on or outside the unit circle
	Mahler        float64 `json:"mahler"`
	Bound         Figure  `json:"bound"`
	Radius        float64 `json:"radius"`
	// The ticks in which the nodes' disagreement, and the Kalman filter's own
	// starting error, fall a hundredfold in their slowest mode.
	AgreementTicks Figure `json:"agreement_ticks"`
	FilterTicks    Figure `json:"filter_ticks"`
}

// Node is one node's errors.
type Node struct {
	ID           string   `json:"id"`
	Links        int      `json:"links"`
	MSE          Figure   `json:"mse"`
	RawMSE       Figure   `json:"raw_mse"`
	LocalMSE     Figure   `json:"local_mse"`
	LimitMSE     Figure   `json:"limit_mse"`
	ConsensusMSE Figure   `json:"consensus_mse"` // MSE less the central filter's
	MSEByState   []Figure `json:"mse_by_state"`
	// SmallestOffset is, for each row, the least lasting error that would be noticed. It
	// is unbounded where no other sensor can check the row.
	SmallestOffset []Figure `json:"smallest_offset,omitempty"`

	// Each covariance is P plus its consensus part.
	Covariance             Matrix `json:"covariance,omitempty"`
	ConsensusCovariance    Matrix `json:"consensus_covariance,omitempty"`
	RawCovariance          Matrix `json:"raw_covariance,omitempty"`
	RawConsensusCovariance Matrix `json:"raw_consensus_covariance,omitempty"`
}

// Options say how much work goes into a report.
type Options struct {
	// Covariances includes every node's, however large the network.
	Covariances bool
	// LinkTrials is how many candidates for a new link get a design of their
	// own. A negative number means as many as take about a second.
	LinkTrials int
	// RandomLinks says that the reader has asked about links that fail.
	RandomLinks bool
}

// New reports on a plan.
func New(p *Plan, opt Options) (*Design, error) {
	r := outline(p)
	r.randomLinks = opt.RandomLinks
	var (
		predictions []estimator.Prediction
		forecast    baseline.Forecast
		err         error
		candidates  []candidate
		offsets     [][]Figure
		group       sync.WaitGroup
	)
	if p.Design != nil {
		group.Go(func() { predictions = p.Design.Predict() })
	}
	group.Go(func() { forecast, err = p.Forecast() })
	group.Go(func() {
		r.Undetected = undetected(r.network, r.States, 0, 0)
		r.WeakPoints = findWeakPoints(r.network, r.States)
		offsets = smallestOffsets(r.network)
	})
	group.Go(func() { candidates, r.linksTested = p.tryLinks(opt.LinkTrials) })
	if group.Wait(); err != nil {
		return nil, err
	}
	r.setFilter(p.Design, forecast)
	r.setOffers(p, predictions, forecast)

	const smallNetwork = 1000 // entries in all nodes' covariances
	covariances := opt.Covariances || len(r.network.Sensors)*len(r.States)*len(r.States) <= smallNetwork
	for i, neighbors := range r.network.Neighbors() {
		var prediction estimator.Prediction
		if p.RunsDesign() {
			prediction = predictions[i]
		} else if !p.Intersects {
			prediction.Estimate, prediction.Raw = forecast.Limit.Covariance[i], forecast.Limit.Covariance[i]
		}
		node := newNode(prediction, forecast.Central, covariances)
		node.ID, node.Links = r.network.Sensors[i].ID, len(neighbors)
		node.LocalMSE, node.LimitMSE = Figure(forecast.Local.MSE[i]), Figure(forecast.Limit.MSE[i])
		if offsets != nil {
			node.SmallestOffset = offsets[i]
		}
		r.Nodes = append(r.Nodes, node)
	}
	r.NewLink = r.bestLink(candidates, forecast.Limit.Mean())
	return r, nil
}

// outline fills in what the plan knows already.
func outline(p *Plan) *Design {
	sc, opt := p.Scenario, p.Options()
	return &Design{
		Name: sc.Name, States: sc.States, network: p.network(), positions: sc.Positions, Choice: p.Choice, learns: sc.Network.Learns(),
		Tuning: opt.Tuning, Form: opt.Form, Sync: opt.Sync, Rounds: opt.Rounds, Loss: opt.Loss, Linearised: baseline.Nonlinear(sc.Network),
	}
}

// setFilter describes the central filter and, unless d is nil, the consensus loop.
func (r *Design) setFilter(d *estimator.Design, f baseline.Forecast) {
	r.P, r.CentralMSE, r.steady = rowsOf(f.Central), Figure(mat.Trace(f.Central)), f.Steady != nil
	r.IgnoresGaps = f.IgnoresGaps
	if f.To > 0 {
		r.Averaged = &[2]int{f.From, f.To}
	} else {
		r.K, r.PPrior = rowsOf(f.Steady.Gain), rowsOf(f.Steady.Prior)
	}
	if d == nil {
		return
	}
	problem := d.Problem()
	closed := linalg.Sub(r.network.A, linalg.Mul(d.Gain(), baseline.StackedC(r.network.Sensors), r.network.A))
	r.Stability = &Stability{
		UnstablePoles: len(problem.Roots), Mahler: problem.Mahler(), Bound: Figure(problem.Bound(r.Sync)),
		Radius: d.Radius(), AgreementTicks: ticksToSettle(d.Radius()), FilterTicks: ticksToSettle(control.SpectralRadius(closed)),
	}
}

// setOffers sets what both methods would give and cost, and takes that of the one that runs.
func (r *Design) setOffers(p *Plan, predictions []estimator.Prediction, f baseline.Forecast) {
	n := len(r.States)
	size := min(n, r.network.Rows())
	r.Consensus.MeanMSE = unknown
	if p.Design != nil {
		size, r.Consensus.MeanMSE = p.Design.MessageSize(), Figure(meanError(predictions))
	} else {
		r.Consensus.Reason, _, _ = strings.Cut(p.NoDesign.Error(), ";") // the rest is advice on how to get a design
	}
	if p.Intersects {
		size = WithCovariance(n)
	}
	links := len(slices.MaxFunc(r.network.Neighbors(), func(a, b []int) int { return len(a) - len(b) }))
	bytes := wire.DeltaSize(size, links)
	r.Consensus.BytesPerTick = bytes * r.Rounds
	r.Forward = Offer{MeanMSE: Figure(f.Limit.Mean()), BytesPerTick: mesh.ForwardBytes(r.network)}
	switch {
	case r.Method == estimator.MethodForward:
		r.MeanMSE, r.MessageSize, r.MessageBytes = r.Forward.MeanMSE, r.network.Rows(), r.Forward.BytesPerTick
	case p.Intersects:
		r.MeanMSE, r.MessageSize, r.MessageBytes = unknown, size, bytes
	default:
		r.MeanMSE, r.MessageSize, r.MessageBytes = r.Consensus.MeanMSE, size, bytes
	}
}

// WithCovariance counts the numbers in an estimate of n states and its covariance.
func WithCovariance(n int) int { return n + n*(n+1)/2 }

func ticksToSettle(radius float64) Figure {
	if radius >= 1 {
		return Figure(math.Inf(1))
	}
	return Figure(max(math.Ceil(math.Log(0.01)/math.Log(radius)), 1))
}

func newNode(p estimator.Prediction, central *mat.Dense, covariances bool) Node {
	if p.Estimate == nil {
		return Node{MSE: unknown, RawMSE: unknown, ConsensusMSE: unknown}
	}
	consensus := linalg.Sub(p.Estimate, central)
	node := Node{MSE: Figure(mat.Trace(p.Estimate)), RawMSE: Figure(mat.Trace(p.Raw)), ConsensusMSE: Figure(max(mat.Trace(consensus), 0))}
	for i, row := range rowsOf(p.Estimate) {
		node.MSEByState = append(node.MSEByState, Figure(row[i]))
	}
	if covariances {
		node.Covariance, node.ConsensusCovariance = rowsOf(p.Estimate), rowsOf(consensus)
		node.RawCovariance, node.RawConsensusCovariance = rowsOf(p.Raw), rowsOf(linalg.Sub(p.Raw, central))
	}
	return node
}

func meanError(predictions []estimator.Prediction) (mean float64) {
	for _, p := range predictions {
		mean += mat.Trace(p.Estimate) / float64(len(predictions))
	}
	return mean
}

func limitOf(net estimator.Network, rounds int) (baseline.Result, error) {
	return baseline.Steady(net, baseline.Limit, baseline.Options{Rounds: rounds})
}

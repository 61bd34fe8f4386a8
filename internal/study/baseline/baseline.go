// Package baseline holds the filters that kalmesh is compared with: their exact
// steady-state errors, a runnable form for error curves, and extended forms for
// nonlinear or irregular readings.
//
// All but the limit are one update. Each node predicts, perhaps averages its
// prior with its neighbours', and corrects it with the readings that it hears.
package baseline

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"

	"github.com/kalmesh/kalmesh/internal/num/control"
	"github.com/kalmesh/kalmesh/internal/num/graph"
	"github.com/kalmesh/kalmesh/internal/num/linalg"
	"github.com/kalmesh/kalmesh/internal/num/slicesx"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// Method names a baseline.
type Method string

// The baselines.
const (
	Central Method = "central" // one Kalman filter on all readings
	Limit   Method = "limit"   // the best possible, given how long readings take to arrive
	Local   Method = "local"   // a Kalman filter on the node's own readings
	KCF     Method = "kcf"     // Kalman-consensus filter (Olfati-Saber 2009)
	CM      Method = "cm"      // consensus on measurements
	CI      Method = "ci"      // consensus on information
	ICF     Method = "icf"     // information-weighted consensus filter (Kamal et al.)
)

var (
	// ErrUndefined reports a filter that cannot run on a network. The consensus
	// filters invert each sensor's R, and CI and ICF the prior covariance too.
	ErrUndefined = errors.New("the filter is not defined for this network")
	// ErrTooLarge reports a network whose joint covariance is too costly to compute.
	ErrTooLarge = errors.New("the network is too large for an exact error")
)

// Options are the conditions of a comparison. The zero value is the default.
type Options struct {
	// Rounds is the number of exchanges per tick; 0 means 1. KCF always makes one.
	Rounds int
	// TrueQ and TrueR are the true noise covariances as multiples of the model's;
	// 0 means 1. Filters are designed on the model and judged on the truth. The
	// limit knows the truth, so that it stays a lower bound.
	TrueQ, TrueR float64
	// Gate is the scenario's, for the Kalman filters that [Start] runs.
	Gate float64
}

// Result is a method's steady-state error at each node.
type Result struct {
	Method     Method
	Covariance []*mat.Dense // nil where the error is unbounded or the filter undefined
	MSE        []float64    // the traces; +Inf where the covariance is nil
	// MessageSize counts the numbers in one message, with covariances precomputed.
	// For Central and Limit, which relay every reading, it is the number of rows.
	MessageSize int
	Epsilon     float64 // KCF's tuned consensus gain
}

// Mean is the error averaged over the nodes.
func (r Result) Mean() float64 { return stat.Mean(r.MSE, nil) }

// Steady computes a method's exact steady-state errors on a valid network. A filter
// that diverges or is undefined is not an error: its MSE is +Inf.
func Steady(net estimator.Network, method Method, opt Options) (Result, error) {
	p, err := newProblem(condensed(net), method, opt)
	if err != nil {
		return Result{}, err
	}
	result := Result{Method: method, MessageSize: p.messageSize(net.Rows())}
	if method == Limit {
		result.Covariance, err = p.limit()
	} else {
		result.Covariance, result.Epsilon, err = p.steady()
	}
	if errors.Is(err, ErrUndefined) {
		result.Covariance = make([]*mat.Dense, len(net.Sensors))
	} else if err != nil {
		return Result{}, fmt.Errorf("%s: %w", method, err)
	}
	for _, covariance := range result.Covariance {
		result.MSE = append(result.MSE, trace(covariance))
	}
	return result, nil
}

// condensed gives each sensor that has more rows than there are states fewer that
// say as much, which changes no filter's error.
func condensed(net estimator.Network) estimator.Network {
	net.Sensors = slices.Clone(net.Sensors)
	for i, s := range net.Sensors {
		if net.R != nil || s.Rows() <= net.States() || !linalg.Finite(s.C, s.R) {
			continue
		}
		if t := control.Sufficient(s.C, s.R); t != nil {
			s.C, s.R, s.Offset, s.H, s.Angle, s.Degrees, s.Slow = linalg.Mul(t, s.C), linalg.Eye(linalg.Rows(t)), nil, nil, nil, nil, nil
			net.Sensors[i] = s
		}
	}
	return net
}

// problem is a method on a network, with every default filled in.
type problem struct {
	estimator.Network
	Options
	method    Method
	n         int
	c, r      *mat.Dense // over all rows; nil if there are none
	rowsOf    [][]int    // each sensor's rows in c
	neighbors [][]int
	graph     graph.Graph
}

func newProblem(net estimator.Network, method Method, opt Options) (*problem, error) {
	switch method {
	case Central, Limit, Local, KCF, CM, CI, ICF:
	default:
		return nil, fmt.Errorf("unknown baseline %q", method)
	}
	opt.Rounds = max(opt.Rounds, 1)
	for _, multiple := range []*float64{&opt.TrueQ, &opt.TrueR} {
		if *multiple < 0 || math.IsNaN(*multiple) || math.IsInf(*multiple, 0) {
			return nil, fmt.Errorf("the true noise must be a positive multiple of the model's, not %g", *multiple)
		}
		if *multiple == 0 {
			*multiple = 1
		}
	}
	p := &problem{Network: net, Options: opt, method: method, n: net.States(), neighbors: net.Neighbors()}
	p.graph = graph.FromNeighbors(p.neighbors)
	p.c, p.r = net.Stacked()
	if !linalg.Finite(net.A, net.Q, net.P0, p.c, p.r) {
		return nil, linalg.ErrNotFinite
	}
	at := 0
	for _, s := range net.Sensors {
		p.rowsOf = append(p.rowsOf, slicesx.Range(at, s.Rows()))
		at += s.Rows()
	}
	return p, nil
}

func (p *problem) messageSize(rows int) int {
	switch p.method {
	case Local:
		return 0
	case Central, Limit:
		return rows
	case KCF:
		return 2 * p.n
	default:
		return p.n
	}
}

// fusesPriors reports whether nodes average their priors in information form.
func (p *problem) fusesPriors() bool { return p.method == CI || p.method == ICF }

// start is the covariance at tick 0.
func (p *problem) start() *mat.Dense {
	if p.P0 == nil {
		return linalg.Eye(p.n)
	}
	return p.P0
}

// predict carries a covariance over one tick of the model.
func (p *problem) predict(posterior *mat.Dense) *mat.Dense {
	prior := linalg.From(posterior)
	newStepper(p.n).predict(prior, linalg.From(p.A), linalg.From(p.Q))
	return prior.Dense()
}

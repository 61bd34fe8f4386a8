package montecarlo

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"

	"github.com/kalmesh/kalmesh/internal/study/baseline"
	"github.com/kalmesh/kalmesh/internal/study/report"
	"github.com/kalmesh/kalmesh/internal/study/switching"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// Report sets a result beside the design's prediction, as text, JSON or a figure.
type Report struct {
	Scenario string   `json:"scenario"`
	States   []string `json:"states"`
	report.Choice
	Tuning estimator.Tuning `json:"tuning"`
	Form   estimator.Form   `json:"form"`
	Rounds int              `json:"rounds"`

	Runs        int     `json:"runs"`
	Ticks       int     `json:"ticks"`
	Seed        uint64  `json:"seed"`
	Loss        float64 `json:"loss"`
	LinkFailure float64 `json:"link_failure"`
	Topologies  int     `json:"topologies"`
	TrueQ       float64 `json:"true_q"`
	TrueR       float64 `json:"true_r"`
	Confidence  float64 `json:"confidence"`
	// PredictionApplies says that the links were perfect and the noise the model's,
	// and that the prediction is a linear model's steady state.
	PredictionApplies bool `json:"prediction_applies"`

	CentralMSE          report.Figure   `json:"central_mse"`
	CentralInterval     Interval        `json:"central_mse_ci"`
	CentralMSEByState   []report.Figure `json:"central_mse_by_state"`
	PredictedCentralMSE report.Figure   `json:"predicted_central_mse"`

	// ErrorRatio is the nodes' mean error over the central filter's.
	ErrorRatio report.Figure `json:"error_ratio"`
	Forwarded  float64       `json:"forwarded"`
	Formations float64       `json:"formations"`
	MeanGap    report.Figure `json:"mean_raw_gap"`
	Mean       NodeReport    `json:"mean"`
	Nodes      []NodeReport  `json:"nodes"`

	result *Result
	caveat string // why the prediction does not apply
}

// NodeReport is the errors of one node, or their mean over the nodes.
type NodeReport struct {
	ID string `json:"id,omitempty"`

	MSE          report.Figure   `json:"mse"`
	Interval     Interval        `json:"mse_ci"`
	PredictedMSE report.Figure   `json:"predicted_mse"`
	MSEByState   []report.Figure `json:"mse_by_state"`

	Ratio         report.Figure `json:"ratio"`
	RatioInterval Interval      `json:"ratio_ci"`

	RawMSE          report.Figure   `json:"raw_mse"`
	RawInterval     Interval        `json:"raw_mse_ci"`
	PredictedRawMSE report.Figure   `json:"predicted_raw_mse"`
	RawMSEByState   []report.Figure `json:"raw_mse_by_state"`

	Variance report.Figure `json:"var"`
	OK       float64       `json:"ok"`
}

// Interval is the two ends of a confidence interval.
type Interval [2]report.Figure

func (m Measure) figures() (report.Figure, Interval) {
	value, margin := report.Figure(m.Value), report.Figure(m.Margin(Confidence))
	return value, Interval{max(value-margin, 0), value + margin}
}

// Prediction is the errors that a plan expects: the central filter's, and each
// node's as published and raw.
type Prediction struct {
	Central        float64
	Published, Raw []float64
	// Caveat says why the runs need not agree with it even on perfect links, if so.
	Caveat string
}

// Predicted returns the errors that the design report gives.
func (r *Result) Predicted() (p Prediction) {
	plan := r.Study.Plan
	if plan.RunsDesign() {
		p.Central = mat.Trace(r.Design.Posterior())
		for _, node := range r.Design.Predict() {
			p.Published, p.Raw = append(p.Published, mat.Trace(node.Estimate)), append(p.Raw, mat.Trace(node.Raw))
		}
		return p
	}
	forecast, err := plan.Forecast()
	if err != nil {
		none := slices.Repeat([]float64{math.NaN()}, len(r.OK))
		return Prediction{math.NaN(), none, none, "could not be made: " + err.Error()}
	}
	p = Prediction{Central: mat.Trace(forecast.Central), Published: forecast.Limit.MSE, Raw: forecast.Limit.MSE}
	switch {
	case plan.Intersects:
		p.Caveat = "is the limit, which covariance intersection does not reach"
	case baseline.Nonlinear(plan.Scenario.Network):
		p.Caveat = "is for the model linearised at x0, so it is only a guide"
	case plan.Scenario.Network.Learns():
		p.Caveat = "is for nodes that have finished learning the noise"
	case forecast.IgnoresGaps:
		p.Caveat = "leaves rates and dropouts out of account at this size"
	case forecast.Steady == nil:
		p.Caveat = fmt.Sprintf("is for tick %d, as the filter has no steady state", forecast.From)
	}
	return p
}

// Report works out the prediction and the intervals.
func (r *Result) Report() *Report {
	s, opt, predicted := r.Study, r.Study.Plan.Options(), r.Predicted()
	if s.Loss > 0 || s.Links != nil || s.TrueQ != 1 || s.TrueR != 1 {
		predicted.Caveat = "is for perfect links and the model's noise, so it does not apply"
	}
	out := &Report{
		Scenario: s.Scenario.Name, States: s.Scenario.States, Choice: s.Plan.Choice, Tuning: opt.Tuning, Form: opt.Form, Rounds: opt.Rounds,
		Runs: s.Runs, Ticks: s.Ticks, Seed: s.Seed, Loss: s.Loss, TrueQ: s.TrueQ, TrueR: s.TrueR, Confidence: Confidence,
		PredictionApplies: predicted.Caveat == "", caveat: predicted.Caveat,
		CentralMSEByState: figures(r.Central.ByState), PredictedCentralMSE: report.Figure(predicted.Central),
		ErrorRatio: report.Figure(r.Published.Mean.Ratio.Value), Forwarded: r.Forwarded,
		Formations: r.Formations, MeanGap: report.Figure(r.MeanGap), result: r,
	}
	switch links := s.Links.(type) {
	case switching.Bernoulli:
		out.LinkFailure = math.Round((1-links.Works)*1e12) / 1e12 // as it was given
	case *switching.Markov:
		out.Topologies = len(links.Topologies)
	}
	out.CentralMSE, out.CentralInterval = r.Central.MSE.figures()

	describe := func(id string, published, raw Error, pick func([]float64) float64) NodeReport {
		n := NodeReport{
			ID: id, MSEByState: figures(published.ByState), RawMSEByState: figures(raw.ByState),
			PredictedMSE: report.Figure(pick(predicted.Published)), PredictedRawMSE: report.Figure(pick(predicted.Raw)),
			Variance: report.Figure(pick(r.Variance)), OK: pick(r.OK),
		}
		n.MSE, n.Interval = published.MSE.figures()
		n.Ratio, n.RatioInterval = published.Ratio.figures()
		n.RawMSE, n.RawInterval = raw.MSE.figures()
		return n
	}
	out.Mean = describe("", r.Published.Mean, r.Raw.Mean, func(all []float64) float64 { return stat.Mean(all, nil) })
	for i, sensor := range s.Scenario.Network.Sensors {
		out.Nodes = append(out.Nodes, describe(sensor.ID, r.Published.Nodes[i], r.Raw.Nodes[i], func(all []float64) float64 { return all[i] }))
	}
	return out
}

func figures(values []float64) []report.Figure {
	out := make([]report.Figure, len(values))
	for i, v := range values {
		out[i] = report.Figure(v)
	}
	return out
}

package montecarlo

import (
	"context"
	"errors"
	"slices"

	"github.com/kalmesh/kalmesh/internal/study/baseline"
	"github.com/kalmesh/kalmesh/internal/study/report"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// Passes is how many times [Study.Compare] makes its runs: twice if it must set
// forwarding beside another method.
func (s Study) Passes() int {
	if s.Plan.Method == estimator.MethodForward {
		return 1
	}
	return 2
}

// Compare measures every method's error on the same simulated readings, for a plan
// whose errors cannot be calculated. The study's Plan must be set.
func (s Study) Compare(ctx context.Context) (*report.Comparison, error) {
	net, n := s.Scenario.Network, s.Scenario.Network.States()
	unable := map[string]error{report.Paper: errors.New("its fixed gain needs a steady state, a linear model, white noise and every reading")}
	for _, method := range []baseline.Method{baseline.Limit, baseline.Local, baseline.KCF, baseline.CM, baseline.CI, baseline.ICF} {
		if _, err := baseline.Start(net, method, baseline.Options{}); err != nil {
			unable[string(method)] = err
		} else {
			s.Rivals = append(s.Rivals, method)
		}
	}
	ours, err := s.Run(ctx)
	if err != nil {
		return nil, err
	}
	forward, ourSize := ours, net.Rows()
	if s.Passes() > 1 {
		sc, second := *s.Scenario, s
		sc.Options.Method, sc.Options.Tuning = estimator.MethodForward, estimator.TuningBest
		second.Scenario, second.Plan, second.Rivals, ourSize = &sc, nil, nil, report.WithCovariance(n)
		if forward, err = second.Run(ctx); err != nil {
			return nil, err
		}
	}
	// The covariances depend on the readings here, so they travel too.
	sizes := map[string]int{
		report.Ours: ourSize, report.Paper: min(n, net.Rows()), report.Forward: net.Rows(), "central": net.Rows(), "limit": net.Rows(),
		"kcf": n + report.WithCovariance(n), "cm": report.WithCovariance(n), "ci": report.WithCovariance(n), "icf": report.WithCovariance(n),
	}
	c, err := report.NewComparison(s.Plan, func(name string) (report.Method, error) {
		switch {
		case unable[name] != nil:
			return report.Missing(report.Undefined, unable[name], sizes[name]), nil //nolint:nilerr // it is the row's reason
		case name == report.Ours:
			return ours.Published.method(sizes[name]), nil
		case name == report.Forward:
			return forward.Published.method(sizes[name]), nil
		case name == string(baseline.Central):
			return report.Measured(slices.Repeat([]float64{ours.Central.MSE.Value}, len(net.Sensors)), sizes[name]), nil
		}
		return ours.Rivals[slices.Index(s.Rivals, baseline.Method(name))].method(sizes[name]), nil
	})
	c.Simulated = &report.Simulation{Runs: s.Runs, Ticks: s.Ticks, Seed: s.Seed}
	return c, err
}

func (g Group) method(messageSize int) report.Method {
	errs := make([]float64, len(g.Nodes))
	for i, node := range g.Nodes {
		errs[i] = node.MSE.Value
	}
	m := report.Measured(errs, messageSize)
	m.Margin = report.Figure(g.Mean.Ratio.Margin(Confidence))
	return m
}

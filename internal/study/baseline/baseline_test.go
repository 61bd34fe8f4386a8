package baseline

import (
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"testing"

	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"

	"github.com/kalmesh/kalmesh/internal/model/netgen"
	"github.com/kalmesh/kalmesh/internal/num/control"
	"github.com/kalmesh/kalmesh/internal/num/linalg"
	"github.com/kalmesh/kalmesh/internal/num/slicesx"
	"github.com/kalmesh/kalmesh/pkg/estimator"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

var filters = []Method{Central, Local, KCF, CM, CI, ICF}

func steady(t testing.TB, net estimator.Network, method Method, opt Options) Result {
	t.Helper()
	result, err := Steady(net, method, opt)
	if err != nil {
		t.Fatal(err)
	}
	return result
}

func wantNear(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if off := math.Abs(got/want - 1); got != want && (math.IsNaN(off) || off > tolerance) {
		t.Errorf("%s: got %.9g, want %.9g within %g", what, got, want, tolerance)
	}
}

type reference struct {
	Central float64    `json:"central_mse"`
	Local   []*float64 `json:"local_mse"`
	Limit   []float64  `json:"limit_mse"`
	KCF     []float64  `json:"kcf_mse"`
	CM      []float64  `json:"cm_mse"`
	CI      []float64  `json:"ci_mse"`
	ICF     []float64  `json:"icf_mse"`
}

func TestSteadyMatchesTheReference(t *testing.T) {
	data, err := os.ReadFile(filepath.Join("..", "..", "..", "testdata", "reference.json"))
	var references map[string]reference
	if err := errors.Join(err, json.Unmarshal(data, &references)); err != nil {
		t.Fatal(err)
	}
	for name, want := range references {
		t.Run(name, func(t *testing.T) {
			if name == "intel-lab" {
				name = filepath.Join("..", "..", "..", "..", "shared", "data", "intel-lab.yaml")
				if _, err := os.Stat(name); err != nil {
					t.Skip("its data is absent")
				}
			}
			s, err := scenario.Load(name)
			if err != nil {
				t.Fatal(err)
			}
			want.check(t, s.Network)
		})
	}
}

func (want reference) check(t *testing.T, net estimator.Network) {
	wantNear(t, "central", steady(t, net, Central, Options{}).Mean(), want.Central, 1e-9)
	local := make([]float64, len(want.Local))
	for i, mse := range want.Local {
		if local[i] = math.Inf(1); mse != nil {
			local[i] = *mse
		}
	}
	for method, mses := range map[Method][]float64{Local: local, Limit: want.Limit, CM: want.CM, CI: want.CI, ICF: want.ICF} {
		if mses == nil {
			continue
		}
		for i, got := range steady(t, net, method, Options{}).MSE {
			wantNear(t, fmt.Sprint(method, " at node ", i), got, mses[i], 1e-5)
		}
	}
	if want.KCF != nil {
		got, listed := steady(t, net, KCF, Options{}), stat.Mean(want.KCF, nil)
		t.Logf("KCF %.6g at ε = %.3g, listed %.6g", got.Mean(), got.Epsilon, listed)
		if got.Mean() > 1.001*listed || got.Mean() < stat.Mean(want.Limit, nil) {
			t.Error("KCF is not between the limit and the listed figure")
		}
	}
}

// textbookLimit filters with whole matrices, on the rows within reach at each age.
func textbookLimit(t *testing.T, net estimator.Network, node, rounds int) float64 {
	t.Helper()
	c, r := net.Stacked()
	central, err := control.SteadyKalman(net.A, c, net.Q, r)
	if err != nil {
		t.Fatal(err)
	}
	m, p := len(net.Sensors), central.Posterior
	step := linalg.Eye(m)
	for _, l := range net.Links {
		step.Set(l.From, l.To, 1)
		step.Set(l.To, l.From, 1)
	}
	for age := m; age >= 0; age-- {
		var paths mat.Dense
		paths.Pow(step, (age+1)*rounds)
		var rows []int
		for j, at := 0, 0; j < m; j, at = j+1, at+net.Sensors[j].Rows() {
			if paths.At(node, j) > 0 {
				rows = append(rows, slicesx.Range(at, net.Sensors[j].Rows())...)
			}
		}
		if p = linalg.Add(linalg.Sandwich(net.A, p), net.Q); rows == nil {
			continue
		}
		seen := linalg.Pick(c, rows, slicesx.Range(0, net.States()))
		var gainT mat.Dense
		if err := gainT.Solve(linalg.Add(linalg.Sandwich(seen, p), linalg.Pick(r, rows, rows)), linalg.Mul(seen, p)); err != nil {
			t.Fatal(err)
		}
		p = linalg.Sub(p, linalg.Mul(gainT.T(), seen, p))
	}
	return p.Trace()
}

func TestLimitOnEveryKindOfModel(t *testing.T) {
	for seed := range uint64(95) {
		net, kind := netgen.Any(seed)
		rounds := 1 + int(seed%3)/2
		for i, got := range steady(t, net, Limit, Options{Rounds: rounds}).MSE {
			wantNear(t, fmt.Sprint(kind, ", seed ", seed), got, textbookLimit(t, net, i, rounds), 1e-8)
		}
	}
}

func TestNoFilterBeatsTheLimit(t *testing.T) {
	for seed := range uint64(57) {
		net, kind := netgen.Any(seed)
		opt := Options{Rounds: 1 + int(seed%2), TrueQ: []float64{1, 4, 0.25}[seed%3]}
		limit := steady(t, net, Limit, opt)
		for _, method := range filters[1:] {
			for i, got := range steady(t, net, method, opt).MSE {
				if math.IsNaN(got) || got < limit.MSE[i]*(1-1e-8) {
					t.Errorf("%s, seed %d: %s has %v, and the limit is %v", kind, seed, method, got, limit.MSE[i])
				}
			}
		}
	}
}

func TestEveryFilterIsBoundedOnTypicalNetworks(t *testing.T) {
	for seed := range uint64(50) {
		for _, method := range filters {
			if math.IsInf(steady(t, netgen.Typical(seed), method, Options{}).Mean(), 1) {
				t.Errorf("seed %d: %s is unbounded", seed, method)
			}
		}
	}
}

func TestFusionSettlesOnNearlySingularPriors(t *testing.T) {
	for seed := range uint64(570) {
		if net, kind := netgen.Any(seed); kind == "singular Q" && math.IsInf(steady(t, net, CI, Options{}).Mean(), 1) {
			t.Errorf("seed %d: CI is unbounded", seed)
		}
	}
}

func TestManyRoundsReachTheCentralFilter(t *testing.T) {
	net, opt := netgen.Grid(3, 3), Options{Rounds: 200}
	for _, method := range []Method{Limit, CM, ICF} {
		wantNear(t, string(method), steady(t, net, method, opt).Mean(), steady(t, net, Central, opt).Mean(), 1e-8)
	}
}

func TestBothSumsGiveTheLyapunovSolution(t *testing.T) {
	p, err := newProblem(netgen.Ring(40), ICF, Options{})
	if err != nil {
		t.Fatal(err)
	}
	nodes, nodesErr := p.nodes()
	all, gainsErr := p.steadyFusion(nodes)
	s := p.joint(nodes, all, 1, 1)
	want, err := control.Lyapunov(s.transition, s.noise)
	if err := errors.Join(nodesErr, gainsErr, err); err != nil {
		t.Fatal(err)
	}
	for _, sum := range []func(joint, float64, float64) (*mat.Dense, verdict){joint.sumByTicks, joint.sumByDoubling} {
		got, v := sum(s, exactly, math.Inf(1))
		if v != converged {
			t.Fatalf("the verdict is %v", v)
		}
		wantNear(t, "trace", got.Trace(), want.Trace(), 1e-9)
	}
	s.transition.Scale(1.001/control.SpectralRadius(s.transition), s.transition)
	if s.covariances(exactly, math.Inf(1))[0] != nil {
		t.Error("an unstable system has a covariance")
	}
}

func TestUndefinedFiltersAreUnbounded(t *testing.T) {
	net := netgen.Grid(2, 2)
	net.Sensors[0].R = mat.NewDense(1, 1, nil)
	for _, method := range []Method{KCF, CM, CI, ICF} {
		if got := steady(t, net, method, Options{}); !math.IsInf(got.Mean(), 1) || got.Covariance[0] != nil {
			t.Errorf("%s has the error %v", method, got.MSE)
		}
		if _, err := NewSchedule(net, method, Options{}, 10); !errors.Is(err, ErrUndefined) {
			t.Errorf("%s: got %v", method, err)
		}
	}
	if _, err := Steady(netgen.Ring(600), CI, Options{}); !errors.Is(err, ErrTooLarge) {
		t.Errorf("got %v for 600 nodes", err)
	}
}

func BenchmarkSteady(b *testing.B) {
	run := func(name string, net estimator.Network, methods ...Method) {
		for _, method := range methods {
			b.Run(name+"/"+string(method), func(b *testing.B) {
				for b.Loop() {
					steady(b, net, method, Options{})
				}
			})
		}
	}
	run("grid=1000", netgen.Grid(25, 40), Central, Limit, Local)
	run("ring=1000", netgen.Ring(1000), Limit)
	run("grid=100", netgen.Grid(10, 10), filters...)
	run("geometric=100", netgen.Geometric(100, 1), KCF, ICF)
}

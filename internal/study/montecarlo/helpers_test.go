package montecarlo

import (
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/mesh"
	"github.com/kalmesh/kalmesh/internal/model/plantsim"
	"github.com/kalmesh/kalmesh/internal/study/baseline"
	"github.com/kalmesh/kalmesh/pkg/estimator"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

func example(t testing.TB, name string) *scenario.Scenario {
	t.Helper()
	sc, err := scenario.Load(name)
	if err != nil {
		t.Fatal(err)
	}
	return sc
}

func run(t testing.TB, s Study) *Result {
	t.Helper()
	r, err := s.Run(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func heavy(t *testing.T) {
	t.Helper()
	if testing.Short() {
		t.Skip("takes seconds")
	}
	t.Parallel()
}

func steady(t *testing.T, net estimator.Network, method baseline.Method, opt baseline.Options) float64 {
	t.Helper()
	result, err := baseline.Steady(net, method, opt)
	if err != nil {
		t.Fatal(err)
	}
	return result.Mean()
}

// covers compares logarithms, because squared errors are skewed to the right.
func (m Measure) covers(want, level float64) bool {
	return math.Abs(math.Log(m.Value/want)) <= m.Margin(level)/m.Value+1e-9
}

// start returns a scenario's nodes and their design.
func start(t *testing.T, sc *scenario.Scenario) (*Network, *estimator.Design) {
	t.Helper()
	shared := mesh.SharedFor(sc, true)
	design, err := shared.Design()
	if err != nil {
		t.Fatal(err)
	}
	return NewNetwork(shared, sc.Network, sc.Gate), design
}

func newPlant(t *testing.T, sc *scenario.Scenario, seed uint64) *plantsim.Plant {
	t.Helper()
	model, err := plantsim.NewModel(sc.Network, sc.Feedback)
	if err != nil {
		t.Fatal(err)
	}
	return model.NewPlant(seed, 0)
}

// kalman is x̂ ← A x̂ + K (y − C A x̂), for a plant without input or offsets.
func kalman(d *estimator.Design) (step func(y []float64) []float64) {
	net := d.Network()
	c, _ := net.Stacked()
	x := mat.NewVecDense(net.States(), slices.Clone(net.X0))
	return func(y []float64) []float64 {
		var prior, innovation mat.VecDense
		prior.MulVec(net.A, x)
		innovation.MulVec(c, &prior)
		innovation.SubVec(mat.NewVecDense(len(y), y), &innovation)
		x.MulVec(d.Gain(), &innovation)
		x.AddVec(x, &prior)
		return x.RawVector().Data
	}
}

package report

import (
	"encoding/json"
	"math"
	"strings"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/model/netgen"
	"github.com/kalmesh/kalmesh/internal/num/linalg"
	"github.com/kalmesh/kalmesh/internal/study/baseline"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

func parse(t *testing.T, text string) *scenario.Scenario {
	t.Helper()
	sc, err := scenario.Parse([]byte(text+"\nlinks: path"), "s.yaml")
	if err != nil {
		t.Fatal(err)
	}
	return sc
}

// Two thermometers in a room can only be checked by their difference, whatever Q is.
func TestTheSmallestOffsetIsThatOfTheDifference(t *testing.T) {
	inf := math.Inf(1)
	difference := func(variance float64) float64 { return 7 * math.Sqrt(variance/40) }
	for name, c := range map[string]struct {
		q, second string
		want      []float64
	}{
		"a coarse partner": {"0.1", "R: 100", []float64{difference(101), 20, inf}},
		"a constant":       {"0", "R: 100", []float64{difference(101), 20, inf}},
		"a slow partner":   {"5", "R: 1, every: 10", []float64{difference(11), 2, inf}},
		"an exact partner": {"0.1", "R: 0", []float64{2, difference(1), inf}},
		"a biased partner": {"0.1", "R: 8, bias: 17", []float64{difference(9), 10, inf}},
	} {
		r := reportOn(t, parse(t, `
model: {A: [[1, 0], [0, 1]], Q: `+c.q+`}
sensors: [{id: a, C: [1, 0], R: 1}, {id: b, C: [1, 0], `+c.second+`}, {id: attic, C: [0, 1], R: 1}, {id: relay}]`), Options{})
		for i, want := range c.want {
			if got := r.Nodes[i].SmallestOffset; len(got) != 1 || float64(got[0]) != want && !(math.Abs(float64(got[0])/want-1) < 1e-4) {
				t.Errorf("%s: %s has %v, want %v", name, r.Nodes[i].ID, got, want)
			}
		}
		if text := r.Text(false); !strings.Contains(text, "no other sensor can check attic\n") {
			t.Errorf("%s: the text does not say that the attic is unchecked:\n%s", name, text)
		}
		if data, _ := json.Marshal(r.Nodes[2:]); strings.Count(string(data), `"smallest_offset":[null]`) != 1 {
			t.Errorf("%s: got %s", name, data)
		}
	}
}

func TestTheInformationIsWhatAStepLeavesInATextbookFilter(t *testing.T) {
	for seed := range uint64(5) {
		net := netgen.Typical(seed)
		c, r := net.Stacked()
		steady := baseline.SteadyFilter(net)
		got := stepInformation(net, steady)
		var precision mat.Dense
		if err := precision.Inverse(linalg.Add(linalg.Sandwich(c, steady.Prior), r)); err != nil {
			t.Fatal(err)
		}
		// Column i is the run with a unit step in row i, and no noise.
		x, innovation := mat.NewDense(net.States(), net.Rows(), nil), &mat.Dense{}
		for range 2000 {
			innovation = linalg.Sub(linalg.Eye(net.Rows()), linalg.Mul(c, x))
			x = linalg.Mul(net.A, linalg.Add(x, linalg.Mul(steady.Gain, innovation)))
		}
		want := linalg.Mul(innovation.T(), &precision, innovation)
		for i := range got {
			if math.Abs(got[i]-want.At(i, i))*r.At(i, i) > 1e-6 {
				t.Errorf("seed %d, row %d: got %v, want %v", seed, i, got[i], want.At(i, i))
			}
		}
	}
}

func TestSlowErrorsArePredictedByTheAugmentedModel(t *testing.T) {
	// A constant with a prior variance of 4, read for so long that only the bias is left.
	withBias := func(bias float64) float64 { return 1 / (1.0/4 + 1/(bias+1e-3)) }
	// A state and a wander with the same time constant are one process, which is read
	// exactly, and then split in proportion to their variances of 4 and 12.
	a := math.Exp(-0.1)
	for name, c := range map[string]struct {
		text string
		want float64
	}{
		"bias":   {"model: {A: 1, Q: 0, P0: 4}\nsensors: [{id: a, C: 1, R: 1, bias: 2}]", withBias(2)},
		"gain":   {"model: {A: 1, Q: 0, P0: 4, x0: 100}\nsensors: [{id: a, C: 1, R: 1, gain: 1e-4}]", withBias(1)},
		"wander": {"period: 1s\nmodel: {A: " + Figure(a).exact() + ", Q: " + Figure(4*(1-a*a)).exact() + "}\nsensors: [{id: a, C: 1, R: 1e-9, wander: {var: 12, time: 10s}}]", 3},
	} {
		plan := planOf(t, parse(t, c.text))
		r, err := New(plan, Options{})
		if err != nil {
			t.Fatal(err)
		}
		if math.Abs(float64(r.MeanMSE)/c.want-1) > 1e-4 || len(r.P) != 1 || r.Method != "forward" || plan.Exact() || r.Linearised != (name == "gain") {
			t.Errorf("%s: want an error of %v, by forwarding; got\n%s", name, c.want, r.Text(false))
		}
	}
}

func (f Figure) exact() string {
	text, _ := f.MarshalJSON()
	return string(text)
}

func TestAPlanNeedsNumbers(t *testing.T) {
	const model = "model: {A: 1, Q: 1}\nsensors: [{id: a, C: 1, R: 1}, {id: b, C: 1, R: "
	if _, err := NewPlan(parse(t, model+"auto}]")); err == nil || !strings.Contains(err.Error(), "needs numbers") || !strings.Contains(err.Error(), "b.R") {
		t.Errorf("with auto: got %v", err)
	}
	// P² + P = R, with R = 1/2 for the two together.
	r := reportOn(t, parse(t, model+"1}]\nestimator: {learn: true}"), Options{})
	if want := (math.Sqrt(3) - 1) / 2; r.Method != "forward" || math.Abs(float64(r.MeanMSE)-want) > 1e-9 {
		t.Errorf("with learn: want forwarding and an error of %v; got\n%s", want, r.Text(false))
	}
}

package report

import (
	"encoding/json"
	"fmt"
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/model/netgen"
	"github.com/kalmesh/kalmesh/internal/num/control"
	"github.com/kalmesh/kalmesh/internal/num/graph"
	"github.com/kalmesh/kalmesh/pkg/estimator"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

func scenarioOf(net estimator.Network) *scenario.Scenario {
	sc := &scenario.Scenario{Name: "test", Network: net}
	for i := range net.States() {
		sc.States = append(sc.States, fmt.Sprint("x", i+1))
	}
	return sc
}

func designOf(t testing.TB, sc *scenario.Scenario) *estimator.Design {
	t.Helper()
	d, err := estimator.NewDesign(sc.Network, sc.Options)
	if err != nil {
		t.Fatal(err)
	}
	return d
}

func planOf(t testing.TB, sc *scenario.Scenario) *Plan {
	t.Helper()
	p, err := NewPlan(sc)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func reportOn(t testing.TB, sc *scenario.Scenario, opt Options) *Design {
	t.Helper()
	r, err := New(planOf(t, sc), opt)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

// weakPointsByRemoval takes out each node and each link in turn.
func weakPointsByRemoval(net estimator.Network, states []string) WeakPoints {
	reached := func(start int, keep func(estimator.Link) bool) int {
		g := make(graph.Graph, len(net.Sensors))
		for _, l := range net.Links {
			if keep(l) {
				g.Link(l.From, l.To, 1)
			}
		}
		order, _ := g.Reach(start)
		return len(order)
	}
	w, nodes := WeakPoints{[]string{}, [][2]string{}, []Blinding{}}, len(net.Sensors)
	for i, s := range net.Sensors {
		if reached((i+1)%nodes, func(l estimator.Link) bool { return l.From != i && l.To != i }) < nodes-1 {
			w.SplittingNodes = append(w.SplittingNodes, s.ID)
		}
		c, _ := estimator.Network{Model: net.Model, Sensors: slices.Concat(net.Sensors[:i], net.Sensors[i+1:])}.Stacked()
		blind := Blinding{ID: s.ID}
		for _, state := range control.Undetectable(net.A, c) {
			blind.States = append(blind.States, states[state])
		}
		if blind.States != nil {
			w.BlindingNodes = append(w.BlindingNodes, blind)
		}
	}
	for _, gone := range net.Links {
		if reached(0, func(l estimator.Link) bool { return l != gone }) < nodes {
			w.SplittingLinks = append(w.SplittingLinks, [2]string{net.Sensors[gone.From].ID, net.Sensors[gone.To].ID})
		}
	}
	return w
}

func TestWeakPointsAreThoseWhoseRemovalHurts(t *testing.T) {
	var nodes, links, blinding int
	for seed := range uint64(150) {
		net, kind := netgen.Any(seed)
		states := scenarioOf(net).States
		got, want := findWeakPoints(net, states), weakPointsByRemoval(net, states)
		if !reflect.DeepEqual(got, want) {
			t.Errorf("seed %d (%s): got %v, want %v", seed, kind, got, want)
		}
		nodes, links, blinding = nodes+len(want.SplittingNodes), links+len(want.SplittingLinks), blinding+len(want.BlindingNodes)
	}
	if min(nodes, links, blinding) == 0 {
		t.Errorf("the networks had %d, %d and %d weak points of each kind", nodes, links, blinding)
	}
}

func TestTheNewLinkGainsWhatItPromises(t *testing.T) {
	sc := scenarioOf(netgen.Grid(1, 5))
	r := reportOn(t, sc, Options{LinkTrials: -1})
	best, promised := math.Inf(1), math.NaN()
	for from := range 5 {
		for to := from + 2; to < 5; to++ {
			linked := *sc
			linked.Network.Links = append(slices.Clip(sc.Network.Links), estimator.Link{From: from, To: to, Weight: 1})
			mean := meanError(designOf(t, &linked).Predict())
			if best = min(best, mean); r.Nodes[from].ID == r.NewLink.From && r.Nodes[to].ID == r.NewLink.To {
				promised = mean
			}
		}
	}
	if l := r.NewLink; !l.Confirmed || !(math.Abs(float64(l.After)-promised) < 1e-9) || promised != best || l.Before != r.MeanMSE {
		t.Errorf("got %+v; that link gives %v, and the best %v", l, promised, best)
	}
}

func TestNoLinkIsNamedWhereNoneHelps(t *testing.T) {
	averaged := scenarioOf(netgen.Ring(4))
	averaged.Options.Rounds = 20
	for want, sc := range map[string]*scenario.Scenario{"every node is linked": scenarioOf(netgen.Ring(3)), "none helps": averaged} {
		if r := reportOn(t, sc, Options{LinkTrials: -1}); r.NewLink != nil || !strings.Contains(r.Text(false), want) {
			t.Errorf("want %q in\n%s", want, r.Text(false))
		}
	}
}

func TestEveryKindOfNetworkHasAReport(t *testing.T) {
	for seed := range uint64(24) {
		net, kind := netgen.Any(seed)
		p := planOf(t, scenarioOf(net))
		r, err := New(p, Options{})
		if err != nil {
			t.Fatalf("seed %d (%s): %v", seed, kind, err)
		}
		c, err := Compare(p)
		if err != nil {
			t.Fatalf("seed %d (%s): %v", seed, kind, err)
		}
		data, err := json.Marshal([]any{r, c})
		if text := r.Text(true) + c.Text() + string(data); err != nil || strings.Contains(text, "NaN") || strings.Contains(text, "Inf") || strings.Contains(text, "%!") {
			t.Errorf("seed %d (%s): %v\n%s", seed, kind, err, text)
		}
		for _, n := range r.Nodes {
			sum := Figure(0)
			for i := range r.States {
				sum += Figure(r.P[i][i] + n.ConsensusCovariance[i][i])
			}
			if math.Abs(float64(sum-n.MSE)) > 1e-9*float64(n.MSE) || n.MSE < n.LimitMSE*(1-1e-6)-1e-12 {
				t.Errorf("seed %d (%s), %s: error %g, its parts %g, the limit %g", seed, kind, n.ID, n.MSE, sum, n.LimitMSE)
			}
		}
	}
}

func TestALongTableIsSummarisedUnlessAsked(t *testing.T) {
	sc := scenarioOf(netgen.Grid(8, 8))
	sc.Options.Tuning = estimator.TuningPaper
	r := reportOn(t, sc, Options{})
	rows := func(text string) int { return strings.Count(text, "unbounded") - 1 }
	if short, long := rows(r.Text(false)), rows(r.Text(true)); short != 10 || long != 64 {
		t.Errorf("got %d and %d rows, want 10 and 64", short, long)
	}
	if r.Nodes[0].Covariance != nil || reportOn(t, sc, Options{Covariances: true}).Nodes[0].Covariance == nil {
		t.Error("a large network's covariances must come only when asked for")
	}
}

func TestAMethodWithoutAFigureSaysWhy(t *testing.T) {
	exact := netgen.Ring(3)
	exact.Sensors[0].R = mat.NewDense(1, 1, nil)
	for want, net := range map[Status]estimator.Network{Undefined: exact, TooLarge: netgen.Ring(1000)} {
		if m, err := standard(net, "kcf", 1); err != nil || m.Status != want || m.MSE.bounded() || m.Reason == "" || m.MessageSize != 8 {
			t.Errorf("got %+v, %v; want %s", m, err, want)
		}
	}
}

// BenchmarkReport sets the whole report beside the design and prediction that it needs.
func BenchmarkReport(b *testing.B) {
	for _, size := range [][2]int{{10, 10}, {20, 20}} {
		sc := scenarioOf(netgen.Grid(size[0], size[1]))
		b.Run(fmt.Sprintf("nodes=%d/predict", size[0]*size[1]), func(b *testing.B) {
			for b.Loop() {
				designOf(b, sc).Predict()
			}
		})
		b.Run(fmt.Sprintf("nodes=%d/report", size[0]*size[1]), func(b *testing.B) {
			for b.Loop() {
				reportOn(b, sc, Options{LinkTrials: -1})
			}
		})
	}
}

package estimator_test

import (
	"errors"
	"math"
	"strings"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/pkg/estimator"
)

func wantRefusal(t *testing.T, err, kind error, words ...string) {
	t.Helper()
	if !errors.Is(err, kind) {
		t.Fatalf("got error %v, want %v", err, kind)
	}
	for _, word := range words {
		if !strings.Contains(err.Error(), word) {
			t.Errorf("%q does not mention %q", err, word)
		}
	}
}

func TestNewDesignSaysWhatIsWrong(t *testing.T) {
	type input struct {
		estimator.Network
		estimator.Options
	}
	loop := func(pole complex128, gain ...float64) estimator.Loop {
		l := estimator.NewLoop([]complex128{pole})
		l.Gamma = gain
		return l
	}
	invalid, apart := estimator.ErrInvalid, estimator.ErrUnsynchronizable
	for _, c := range []struct {
		name  string
		spoil func(*input)
		kind  error
		word  string
	}{
		{"nothing", func(in *input) { *in = input{} }, invalid, "A is missing"},
		{"empty A", func(in *input) { in.A, in.Q = new(mat.Dense), new(mat.Dense) }, invalid, "A is missing"},
		{"wide A", func(in *input) { in.A = row(1, 2) }, invalid, "square"},
		{"NaN in A", func(in *input) { in.A = diag(1, math.NaN()) }, invalid, "finite"},
		{"no Q", func(in *input) { in.Q = nil }, invalid, "Q"},
		{"negative Q", func(in *input) { in.Q = diag(1, -1) }, invalid, "Q"},
		{"lopsided Q", func(in *input) { in.Q.Set(0, 1, 0.5) }, invalid, "symmetric"},
		{"short B", func(in *input) { in.B = row(1) }, invalid, "B"},
		{"short X0", func(in *input) { in.X0 = []float64{1} }, invalid, "X0"},
		{"negative P0", func(in *input) { in.P0 = diag(1, -1) }, invalid, "P0"},
		{"short C", func(in *input) { in.Sensors[1].C = row(1) }, invalid, "sensor 1"},
		{"no R", func(in *input) { in.Sensors[1].R = nil }, invalid, "sensor 1"},
		{"negative R", func(in *input) { in.Sensors[1].R = row(-1) }, invalid, "sensor 1"},
		{"long offset", func(in *input) { in.Sensors[1].Offset = []float64{1, 2} }, invalid, "sensor 1"},
		{"small joint R", func(in *input) { in.R = diag(1, 1) }, invalid, "R"},
		{"other joint R", func(in *input) { in.R = diag(1, 2, 1) }, invalid, "sensor 1"},
		{"no sensors", func(in *input) { in.Sensors, in.Links = nil, nil }, invalid, "no sensors"},
		{"link to nobody", func(in *input) { in.Links[0].To = 3 }, invalid, "link"},
		{"link to itself", func(in *input) { in.Links[0].To = 0 }, invalid, "link"},
		{"link twice", func(in *input) { in.Links = append(in.Links, in.Links[0]) }, invalid, "once"},
		{"no weight", func(in *input) { in.Links[0].Weight = 0 }, invalid, "weight"},
		{"faint link", func(in *input) { in.Links[0].Weight = 1e-20 }, invalid, "weights"},
		{"two parts", func(in *input) { in.Links = in.Links[:1] }, invalid, "parts"},
		{"tuning", func(in *input) { in.Tuning = "good" }, invalid, "good"},
		{"form", func(in *input) { in.Form = "short" }, invalid, "short"},
		{"sync", func(in *input) { in.Sync = "fast" }, invalid, "fast"},
		{"rounds", func(in *input) { in.Rounds = estimator.MaxRounds + 1 }, invalid, "rounds"},
		{"zeta", func(in *input) { in.Zeta = math.NaN() }, invalid, "zeta"},
		{"loss", func(in *input) { in.Loss = 1 }, invalid, "loss"},
		{"only relays", func(in *input) { clear(in.Sensors) }, estimator.ErrUndetectable, "relay"},
		{"unseen mode", func(in *input) { in.Sensors[1].C, in.Sensors[2].C = row(1, 0), row(2, 0) }, estimator.ErrUndetectable, "detectable"},
		{"too unstable", func(in *input) { in.A = diag(2, 3) }, apart, "6"},
		{"large zeta", func(in *input) { in.Tuning, in.Sync, in.Zeta = estimator.TuningPaper, estimator.SyncStatic, 0.95 }, apart, "zeta"},
		{"heavy loss", func(in *input) { in.Loss = 0.95 }, apart, "loss"},
		{"loop without a gain", func(in *input) { in.Synchronizer = loop(1.1) }, invalid, "Gamma"},
		{"loop without poles", func(in *input) { in.Synchronizer = estimator.NewLoop(nil) }, invalid, "loop"},
		{"unstable loop", func(in *input) { in.Synchronizer = loop(1.1, 5) }, apart, "grow"},
		{"loop without the root", func(in *input) { in.Synchronizer = loop(1, 0.4) }, apart, "root"},
		{"foreign polynomial loop", func(in *input) { in.Form, in.Synchronizer = estimator.FormPolynomial, loop(1.1, 0.4) }, invalid, "polynomial"},
	} {
		t.Run(c.name, func(t *testing.T) {
			in := input{Network: watched(diag(0.9, 1.1), dense([]float64{1, 0}, []float64{0, 1}, []float64{1, 1}), path)}
			c.spoil(&in)
			_, err := estimator.NewDesign(in.Network, in.Options)
			wantRefusal(t, err, c.kind, c.word)
		})
	}
}

func TestPolynomialFormIsRefusedWhenIllConditioned(t *testing.T) {
	_, err := estimator.NewDesign(load(t, "heat").Network, estimator.Options{Form: estimator.FormPolynomial})
	wantRefusal(t, err, estimator.ErrIllConditioned, "reduced")
}

func TestAutoSendsTheShorterMessage(t *testing.T) {
	for _, name := range examples {
		net := load(t, name).Network
		d := design(t, net, estimator.Options{Tuning: estimator.TuningPaper})
		want := min(net.States(), net.Rows())
		if got := len(d.NewNode(0, nil).Step(nil, nil)); got != want || d.MessageSize() != want {
			t.Errorf("%s sends %d numbers and reports %d, want %d", name, got, d.MessageSize(), want)
		}
	}
}

// What a design reports must be enough to make it again, with or without tuning.
func TestADesignCanBeRepeated(t *testing.T) {
	first := design(t, load(t, "ring4").Network, estimator.Options{})
	given := design(t, first.Network(), estimator.Options{Synchronizer: first.Loop()})
	for _, d := range []*estimator.Design{first, given} {
		wantNear(t, "the error", meanMSE(design(t, d.Network(), d.Options())), meanMSE(first), 1e-12)
	}
}

func TestACustomSynchronizerRunsAsPredicted(t *testing.T) {
	for _, form := range forms[:2] {
		d := design(t, rooms(), estimator.Options{Form: form, Synchronizer: leakyIntegral{leak: 0.5}})
		checkTracking(t, d, 200)
		checkExact(t, d)
	}
}

// With the right side I, the paper's gain for these is on the edge of stability.
func TestPaperTuningCopesWithManyRootsOnTheCircle(t *testing.T) {
	for _, a := range []*mat.Dense{
		dense([]float64{1, 0.1, 0}, []float64{0, 1, 0.1}, []float64{0, 0, 1}),
		dense([]float64{1, 0.1, 0, 0}, []float64{0, 1, 0.1, 0}, []float64{0, 0, 1, 0.1}, []float64{0, 0, 0, 1}),
	} {
		n, _ := a.Dims()
		d := design(t, watched(a, randomRows(5, 20, n), path), estimator.Options{Tuning: estimator.TuningPaper})
		if d.Radius() > 0.9999 {
			t.Errorf("%d integrators settle at a radius of %.9f", n, d.Radius())
		}
		checkTracking(t, d, 100)
	}
}

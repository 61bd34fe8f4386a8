package meshtest_test

import (
	"fmt"
	"math"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"go.uber.org/goleak"

	"github.com/kalmesh/kalmesh/internal/testutil/natstest"
	"github.com/kalmesh/kalmesh/pkg/meshtest"
	"github.com/kalmesh/kalmesh/pkg/scenario"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// walk is a random walk, which each of the three sensors reads with R = 3.
func walk(t *testing.T) *scenario.Scenario {
	t.Helper()
	sc, err := scenario.Parse([]byte(`
name: walk
period: 20ms
model: {A: 1, Q: 1}
sensors: [{id: a, C: 1, R: 3}, {id: b, C: 1, R: 3}, {id: c, C: 1, R: 3}]
links: path`), "walk.yaml")
	natstest.Must(t, err)
	return sc
}

// The steady variance of a random walk with Q = 1 solves P² + P = R.
func steadyVariance(sensors float64) float64 { return (math.Sqrt(1+4*3/sensors) - 1) / 2 }

func TestEachFaultCostsTheReadingsThatItShould(t *testing.T) {
	net := meshtest.Config{Scenario: walk(t)}.Start(t)
	want := func(what string, variance func() float64, sensors float64) {
		t.Helper()
		net.Advance(150)
		if got := variance(); math.Abs(got-steadyVariance(sensors)) > 1e-3 {
			t.Errorf("%s: the variance is %v; want %v, that of %v sensors", what, got, steadyVariance(sensors), sensors)
		}
	}
	central, ofA := func() float64 { return net.Central().Var[0] }, func() float64 { return net.Estimate("a").Var[0] }
	net.Mute("a")
	want("a muted", central, 2)
	net.Stop("c")
	want("and c stopped", central, 1)
	net.Unmute("a")
	net.Start("c")
	want("both back", central, 3)
	net.Cut("b", "a")
	want("a cut off", ofA, 1)
	net.Mend("a", "b")
	if net.Advance(150); ofA() > steadyVariance(1.5) {
		t.Errorf("with the link mended the variance is still %v", ofA())
	}
	net.SetLoss(1)
	want("everything lost", ofA, 1)
	if k := net.Central().K; k != 900 || len(net.Truth()) != 1 {
		t.Errorf("the network is at tick %d with the truth %v; want 900", k, net.Truth())
	}
}

func TestTheSeedAloneDecidesTheEstimates(t *testing.T) {
	run := func(seed uint64) []float64 {
		net := meshtest.Config{Scenario: walk(t), Seed: seed}.Start(t)
		net.Advance(10)
		kept := net.Estimate("c").X
		net.SetLoss(0.3)
		net.Kill("a")
		net.Advance(5)
		net.Start("a")
		net.Advance(20)
		return slices.Concat(kept, net.Estimate("a").X)
	}
	if first, again, other := run(0), run(1), run(2); !slices.Equal(first, again) || slices.Equal(first, other) {
		t.Errorf("seed 1 gave %v and %v, and seed 2 %v", first, again, other)
	}
}

func TestTheTestsOwnDevicesFeedTheNetwork(t *testing.T) {
	sc := walk(t)
	sc.Period = 0
	net := meshtest.Config{Scenario: sc, NoPlant: true}.Start(t)
	conn, err := nats.Connect(net.URL())
	natstest.Must(t, err)
	defer conn.Close()
	for k := 1; k <= 40; k++ {
		for _, id := range net.Running() {
			natstest.Must(t, conn.Publish(wire.Subjects("walk").Measurement(id), fmt.Appendf(nil, `{"k": %d, "y": [2.5]}`, k)))
		}
		net.Advance(1)
	}
	if e := net.Estimate("b"); e.K != 40 || math.Abs(e.X[0]-2.5) > 1e-3 || net.Truth() != nil {
		t.Errorf("got %+v and the truth %v; want 2.5 at tick 40, and no truth", e, net.Truth())
	}
}

// failing is a test whose failure is the result.
type failing struct {
	testing.TB
	message chan string
}

func (f failing) Fatal(args ...any) {
	f.message <- fmt.Sprint(args...)
	runtime.Goexit()
}

func (f failing) Fatalf(format string, args ...any) { f.Fatal(fmt.Sprintf(format, args...)) }

func TestWhatGoesWrongFailsTheTestAndSaysWhy(t *testing.T) {
	start := func(tb testing.TB) *meshtest.Network { return meshtest.Config{Scenario: walk(t)}.Start(tb) }
	for want, test := range map[string]func(testing.TB){
		`did you mean "track9"`: func(tb testing.TB) { meshtest.Start(tb, "trak9") },
		"give a scenario":       func(tb testing.TB) { meshtest.Config{}.Start(tb) },
		`no node "z"`:           func(tb testing.TB) { start(tb).Kill("z") },
		"a is running":          func(tb testing.TB) { start(tb).Start("a") },
		"a publishes nothing":   func(tb testing.TB) { net := start(tb); net.Kill("a"); net.AwaitOK("a") },
		"no estimate for tick 1": func(tb testing.TB) {
			net := start(tb)
			net.Stop("a")
			net.Advance(1)
			net.Estimate("a")
		},
		"no tick has followed": func(tb testing.TB) {
			sc := walk(t)
			sc.Clock = scenario.ClockCounter
			meshtest.Config{Scenario: sc, NoPlant: true, Timeout: 50 * time.Millisecond}.Start(tb).Advance(1)
		},
	} {
		f := failing{t, make(chan string, 2)}
		go func() {
			test(f)
			f.message <- "no failure"
		}()
		if got := <-f.message; !strings.Contains(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

// With so large a Q the estimate is the reading, so two runs differ by the fault alone.
func TestABadSensorsReadingsReachItsNode(t *testing.T) {
	sc, err := scenario.Parse([]byte(`
model: {A: 0, Q: 1e4, P0: 1e4}
sensors: [{id: a, C: 1, R: 1e-4}]
estimator: {method: forward}`), "lone.yaml")
	natstest.Must(t, err)
	sc.NoAudit = true
	healthy, net := meshtest.Config{Scenario: sc}.Start(t), meshtest.Config{Scenario: sc}.Start(t)
	gapAfter := func(ticks int) float64 {
		healthy.Advance(ticks)
		net.Advance(ticks)
		return net.Estimate("a").X[0] - healthy.Estimate("a").X[0]
	}
	want := func(what string, got, want float64) {
		t.Helper()
		if math.Abs(got-want) > 1e-4 {
			t.Errorf("%s: got %v, want %v", what, got, want)
		}
	}
	net.Offset("a", 3)
	want("offset", gapAfter(2), 3)
	net.Drift("a", -0.5)
	want("drift", gapAfter(4), -2)
	net.Stick("a")
	want("the first stuck reading", gapAfter(1), 0)
	held := net.Estimate("a").X[0]
	gapAfter(2)
	want("stuck", net.Estimate("a").X[0], held)
	net.Noisy("a", 100)
	if gap := math.Abs(gapAfter(1)); gap < 1e-3 || gap > 5 {
		t.Errorf("noise with an sd of 1 has moved the reading by %v", gap)
	}
	net.Repair("a")
	want("repaired", gapAfter(1), 0)
}

func TestEachKindOfFaultIsNamedByEveryFilterAndForgiven(t *testing.T) {
	sc, err := scenario.Parse([]byte(`
model: {A: 1, Q: 0.01}
sensors: [{id: a, C: 1, R: 1}, {id: b, C: 1, R: 1}, {id: c, C: 1, R: 1}, {id: d, C: 1, R: 1}]
links: ring`), "four.yaml")
	natstest.Must(t, err)
	for kind, spoil := range map[string]func(*meshtest.Network){
		"stuck":  func(net *meshtest.Network) { net.Stick("b") },
		"offset": func(net *meshtest.Network) { net.Offset("b", 6) },
		"drift":  func(net *meshtest.Network) { net.Drift("b", 0.05) },
		"noisy":  func(net *meshtest.Network) { net.Noisy("b", 5) },
	} {
		t.Run(kind, func(t *testing.T) {
			net := meshtest.Config{Scenario: sc}.Start(t)
			want := func(ticks int, faults ...wire.Fault) {
				t.Helper()
				net.Advance(ticks)
				named := map[string][]wire.Fault{"the central filter": net.Central().Faulty}
				for _, id := range net.Running() {
					named[id] = net.Estimate(id).Faulty
				}
				for who, got := range named {
					if !slices.Equal(got, faults) {
						t.Errorf("on tick %d, %s names %v; want %v", net.Central().K, who, got, faults)
					}
				}
			}
			want(100)
			spoil(net)
			want(200, wire.Fault{Sensor: "b", Kind: kind})
			kept := net.Estimate("a")
			net.Repair("b")
			want(300)
			if len(kept.Faulty) != 1 || kept.Faulty[0].Kind != kind {
				t.Errorf("an estimate that the test has kept now names %v", kept.Faulty)
			}
		})
	}
}

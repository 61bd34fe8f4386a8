package status

import (
	"log/slog"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/num/linalg"
	"github.com/kalmesh/kalmesh/pkg/estimator"
	"github.com/kalmesh/kalmesh/pkg/scenario"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

func TestDecide(t *testing.T) {
	cellar := []int{1}
	for _, c := range []struct {
		facts     Facts
		misfitFor int64
		status    wire.Status
		cause     Cause
	}{
		{Facts{}, 0, wire.OK, None},
		{Facts{Faulty: []Fault{{ID: "a"}}, Mistuned: []Mistuning{{}}}, 0, wire.OK, None},
		{Facts{Misfit: true}, lastingTicks - 1, wire.Converging, Misfit},
		{Facts{Misfit: true}, lastingTicks, wire.Degraded, Misfit},
		{Facts{Ambiguous: true}, 0, wire.Converging, Ambiguous},
		{Facts{Learning: true}, 0, wire.Converging, Learning},
		{Facts{Learning: true, Unseen: cellar}, lastingTicks - 1, wire.Converging, Learning},
		{Facts{Learning: true, Unseen: cellar}, lastingTicks, wire.Degraded, Learning},
		{Facts{PriorOnly: cellar}, 0, wire.Converging, Prior},
		{Facts{Joining: true, Unseen: cellar}, 0, wire.Converging, Joining},
		{Facts{ClockOff: true, Joining: true}, 0, wire.Degraded, Clock},
		// The cause is Unseen only while the other states can be relied on.
		{Facts{Unseen: cellar, Unsettled: true}, 0, wire.Degraded, Unseen},
		{Facts{Unseen: cellar, Misfit: true}, 1, wire.Degraded, Misfit},
		{Facts{Unseen: cellar, NeighborInDoubt: true}, 0, wire.Degraded, Neighbor},
		{Facts{Unseen: cellar, LacksInput: true}, 0, wire.Degraded, Input},
	} {
		if status, cause := Decide(&c.facts, c.misfitFor); status != c.status || cause != c.cause {
			t.Errorf("%+v: got %s and %q", c, status, cause)
		}
	}
}

// house reports on two rooms as the node "hall", and logs levels and messages alone.
func house(log *strings.Builder) *Reporter {
	plain := func(_ []string, a slog.Attr) slog.Attr {
		if a.Key != slog.LevelKey && a.Key != slog.MessageKey {
			return slog.Attr{}
		}
		return a
	}
	return NewReporter(Config{
		States: []string{"hall", "cellar"}, Self: "hall", Log: slog.New(slog.NewTextHandler(log, &slog.HandlerOptions{ReplaceAttr: plain})),
		Outputs: []scenario.Output{{Name: "hall_F", C: []float64{1.8, 0}}, {Name: "mean", C: []float64{0.5, 0.5}}, {Name: "cellar", C: []float64{0, 1}}},
	})
}

func TestOneDeadThermometerLeavesTheOtherRoomsAlone(t *testing.T) {
	r, facts := house(new(strings.Builder)), Facts{Unseen: []int{1}}
	if v := r.Report(&facts, nil, nil); !slices.Equal(v.Unseen, []string{"cellar", "mean"}) || v.Reason != "no reading within reach shows cellar" {
		t.Errorf("got %+v", v)
	}
	if allocations := testing.AllocsPerRun(8, func() { r.Report(&facts, nil, nil) }); allocations > 0 {
		t.Errorf("a tick like the last has %v allocations", allocations)
	}
}

func TestEachChangeIsLoggedOnce(t *testing.T) {
	var log strings.Builder
	r, tick := house(&log), int64(0)
	hold := func(h estimator.Health, ticks int) (v *Verdict) {
		var f Facts
		for range ticks {
			tick++
			f.Reset(tick)
			f.AddHealth(h, func(sensor int) string { return []string{"hall", "cellar"}[sensor] })
			v = r.Report(&f, nil, nil)
		}
		return v
	}
	mistuned := estimator.Health{Mistuned: []estimator.Mistuning{{Sensor: 0, Factor: 25}, {Sensor: -1, Index: 1, Factor: 0.01}}}
	hold(estimator.Health{Unsettled: true}, 3)
	hold(mistuned, 3)
	hold(estimator.Health{Misfit: true}, 2*lastingTicks)
	v := hold(estimator.Health{Faulty: []estimator.Fault{{Kind: estimator.Stuck, Size: 85}, {Sensor: 1, Kind: estimator.Offset, Size: -2.5}}}, 3)
	if want := []wire.Fault{{Sensor: "cellar", Kind: "offset"}, {Sensor: "hall", Kind: "stuck"}}; !slices.Equal(v.Faulty, want) {
		t.Errorf("the faulty are %v", v.Faulty)
	}
	if v = hold(mistuned, 3); v.Faulty != nil {
		t.Errorf("the faulty are still %v", v.Faulty)
	}
	want := `level=INFO msg="the status is ok"
level=WARN msg="R of sensor hall is about 25 times too small for the readings; ~kalmesh calibrate~ learns the noise from a log"
level=WARN msg="Q of state cellar is about 100 times too large for the readings; ~kalmesh calibrate~ learns the noise from a log"
level=INFO msg="the status is converging: the readings do not fit the estimate"
level=WARN msg="the status is degraded: the readings do not fit the estimate"
level=INFO msg="the status is ok"
level=INFO msg="sensor cellar is faulty: it has an offset of -2.5"
level=WARN msg="sensor hall is faulty: it is stuck at 85"
level=INFO msg="sensor cellar has recovered"
level=INFO msg="sensor hall has recovered"
`
	if log.String() != strings.ReplaceAll(want, "~", "`") {
		t.Errorf("the log is\n%s", log.String())
	}
}

func TestAnOutputThatIsReadIsSeenThoughItsStatesAreNot(t *testing.T) {
	net := estimator.Network{
		Model:   estimator.Model{A: linalg.Eye(2), Q: linalg.Eye(2), X0: make([]float64, 2), P0: linalg.Eye(2)},
		Sensors: []estimator.Sensor{{ID: "sum", C: mat.NewDense(1, 2, []float64{1, 1}), R: linalg.Eye(1)}},
	}
	w, err := estimator.NewWindow(net, estimator.WindowOptions{})
	if err != nil {
		t.Fatal(err)
	}
	r := house(new(strings.Builder))
	unseenAt := func(tick int64) []string {
		var f Facts
		w.Advance(tick)
		f.AddHealth(w.Health(), nil)
		return r.Report(&f, nil, nil).Unseen
	}
	w.Advance(1)
	w.Read(0, 1, []float64{0}, 1)
	if got := unseenAt(1); !slices.Equal(got, []string{"hall", "cellar", "hall_F"}) {
		t.Errorf("while the sum is read, got %v", got)
	}
	if got := unseenAt(100); !slices.Contains(got, "mean") {
		t.Errorf("once its sensor is silent, got %v", got)
	}
}

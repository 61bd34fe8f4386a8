package monitor

import (
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"gonum.org/v1/gonum/stat"

	"github.com/kalmesh/kalmesh/pkg/actor"
	"github.com/kalmesh/kalmesh/pkg/estimator"
	"github.com/kalmesh/kalmesh/pkg/scenario"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

func pair() *scenario.Scenario {
	return &scenario.Scenario{Name: "pair", States: []string{"x", "v"}, Network: estimator.Network{
		Sensors: []estimator.Sensor{{ID: "a"}, {ID: "b"}}, Links: []estimator.Link{{From: 0, To: 1}},
	}}
}

func view(id string, k int64, x, raw []float64) actor.NodeView {
	return actor.NodeView{ID: id, Up: true, Estimate: &wire.Estimate{K: k, X: x, Raw: raw, Var: []float64{1, 2}, Status: wire.OK}}
}

// steady is a frame in which the central filter is off by 1, and the nodes by the given amounts.
func steady(k int64, offsets ...float64) *actor.Frame {
	f := &actor.Frame{Tick: k, Truth: []float64{0, 0}, Central: wire.State{X: []float64{1, 0}, Var: []float64{0.5, 0.5}}}
	for i, offset := range offsets {
		f.Nodes = append(f.Nodes, view(string(rune('a'+i)), k, []float64{offset, 0}, []float64{0, 2 * offset}))
	}
	return f
}

// noisy has errors that grow with time, so that a wrong half shows. Node b
// misses every third tick, and c joins late.
func noisy(ticks int64) (frames []*actor.Frame) {
	rng := rand.New(rand.NewPCG(1, 2))
	for k := int64(1); k <= ticks; k++ {
		draw := func() []float64 { return []float64{rng.NormFloat64() * float64(k), rng.NormFloat64()} }
		f := &actor.Frame{Tick: k, Truth: draw(), Central: wire.State{X: draw()}}
		f.Nodes = []actor.NodeView{view("a", k, draw(), draw()), view("b", k, draw(), draw())}
		if k%3 == 0 {
			f.Nodes[1].Estimate = nil
		}
		if k > ticks*3/4 {
			f.Nodes = append(f.Nodes, view("c", k, draw(), draw()))
		}
		frames = append(frames, f)
	}
	return frames
}

// plainMSE is by state, over the frames in which pick finds an estimate.
func plainMSE(frames []*actor.Frame, pick func(*actor.Frame) []float64) (mse [2]float64) {
	for s := range mse {
		var squares []float64
		for _, f := range frames {
			if x := pick(f); x != nil {
				squares = append(squares, (x[s]-f.Truth[s])*(x[s]-f.Truth[s]))
			}
		}
		mse[s] = stat.Mean(squares, nil)
	}
	return mse
}

func summarise(planned int64, frames ...*actor.Frame) Summary {
	m := New(pair(), planned)
	for _, f := range frames {
		m.Observe(f)
	}
	return m.Summary()
}

func near(got Number, want float64) bool { return math.Abs(float64(got)-want) <= 1e-10*want }

func centralMSE(frames []*actor.Frame) float64 {
	mse := plainMSE(frames, func(f *actor.Frame) []float64 { return f.Central.X })
	return mse[0] + mse[1]
}

func TestSummaryIsOverTheSecondHalf(t *testing.T) {
	for _, ticks := range []int64{1, 2, 7, 65, 1001, 4999} {
		frames := noisy(ticks)
		s, late := summarise(ticks, frames...), frames[ticks/2:]
		if want := centralMSE(late); s.Ticks != ticks || s.Against != "truth" || len(s.Nodes) != 3 || !near(s.CentralMSE, want) {
			t.Fatalf("%d ticks: %+v; want a central error of %v", ticks, s, want)
		}
		for i, got := range s.Nodes {
			of := func(part func(*wire.Estimate) []float64) [2]float64 {
				return plainMSE(late, func(f *actor.Frame) []float64 {
					if i >= len(f.Nodes) || f.Nodes[i].Estimate == nil {
						return nil
					}
					return part(f.Nodes[i].Estimate)
				})
			}
			x, raw := of(func(e *wire.Estimate) []float64 { return e.X }), of(func(e *wire.Estimate) []float64 { return e.Raw })
			if !near(got.MSE, x[0]+x[1]) || !near(got.MSEByState[1], x[1]) || !near(got.Variance, 3) ||
				!near(got.RawMSE, raw[0]+raw[1]) || !near(got.RawMSEByState[1], raw[1]) {
				t.Errorf("%d ticks: %+v; want %v and raw %v", ticks, got, x, raw)
			}
		}
	}
}

func TestRunOfUnknownLengthIsHalvedNearly(t *testing.T) {
	const ticks = 4999
	frames := noisy(ticks)
	got := summarise(0, frames...).CentralMSE
	for from := ticks / 2; from >= ticks/2-ticks/32; from-- {
		if near(got, centralMSE(frames[from:])) {
			return
		}
	}
	t.Errorf("%v is the error from no tick near the middle", got)
}

func TestNewRunForgetsTheOld(t *testing.T) {
	m := New(pair(), 0)
	for _, f := range []*actor.Frame{steady(1, 9, 9), steady(2, 9, 9), steady(3, 9, 9), steady(1, 2, 2)} {
		m.Observe(f)
	}
	if s, recent := m.Summary(), m.Snapshot().Nodes[0].MSE; s.Ticks != 1 || s.Nodes[0].MSE != 4 || recent != 4 {
		t.Errorf("got %+v and a recent error of %v; want 4 over one tick", s, recent)
	}
}

func TestRecentErrorLeavesOutANodesStart(t *testing.T) {
	m := New(pair(), 0)
	for i, step := range []struct {
		status       wire.Status
		offset, want float64
	}{
		{wire.Converging, 50, 2500}, {wire.OK, 1, 1}, {wire.Converging, 3, (2*1 + 6*9) / 8.0}, {wire.OK, 2, (2*1 + 6*9 + 12*4) / 20.0},
		{wire.Degraded, 10, (2*1 + 6*9 + 12*4 + 20*100) / 40.0}, {wire.OK, 2, 4},
	} {
		f := steady(int64(i+1), step.offset)
		f.Nodes[0].Estimate.Status = step.status
		m.Observe(f)
		if got := m.Snapshot().Nodes[0].MSE; !near(Number(got), step.want) {
			t.Errorf("tick %d: got %v, want %v", f.Tick, got, step.want)
		}
	}
}

func TestRealReadingsAreJudgedAgainstCentral(t *testing.T) {
	f := steady(1, 3)
	f.Truth, f.Nodes = nil, append(f.Nodes, actor.NodeView{ID: "b"})
	s := summarise(1, f)
	got, err := json.Marshal(s)
	const want = `{"scenario":"pair","states":["x","v"],"ticks":1,"against":"central","central_mse":null,"central_var":1,"error_ratio":5,"nodes":[` +
		`{"id":"a","mse":4,"raw_mse":37,"mse_by_state":[4,0],"raw_mse_by_state":[1,36],"var":3,"distance":2,"status":"ok","outliers":0},` +
		`{"id":"b","mse":null,"raw_mse":null,"mse_by_state":[null,null],"raw_mse_by_state":[null,null],"var":null,"status":"down","outliers":0}]}`
	if string(got) != want {
		t.Errorf("got %s, %v\nwant %s", got, err, want)
	}
	wantRows(t, s.Text(), "node status from central", "a ok 2.00 sd", "b down –", "mean 2.00 sd")

	// The first state in a unit that is a thousand times smaller is no farther off.
	f.Central.X[0], f.Central.Var[0], f.Nodes[0].Estimate.X[0] = 1e3, 0.5e6, 3e3
	wantRows(t, summarise(1, f).Text(), "a ok 2.00 sd")
}

// wantRows looks for lines, whatever their spacing.
func wantRows(t *testing.T, text string, rows ...string) {
	t.Helper()
	found := map[string]bool{}
	for line := range strings.Lines(text) {
		found[strings.Join(strings.Fields(line), " ")] = true
	}
	for _, row := range rows {
		if !found[row] {
			t.Errorf("no row %q in\n%s", row, text)
		}
	}
}

func TestShortTableShowsTheWorst(t *testing.T) {
	m, f := New(pair(), 0), steady(1, 1, 1, 3, 1, 1, 1, 1, 1)
	f.Nodes[4] = actor.NodeView{ID: "e"}
	m.Observe(f)
	wantRows(t, m.Snapshot().Table(9), "e down – – – – –", "c ok 9.000 3.000 9.00 3.00 0.00", "and 6 more, none of them worse")
	for lines := 8; lines < 20; lines++ {
		if table := m.Snapshot().Table(lines); strings.Count(table, "\n") > lines {
			t.Errorf("over %d lines:\n%s", lines, table)
		}
	}
}

func TestLinkIsAsHealthyAsItsWorseDirection(t *testing.T) {
	nan := math.NaN()
	for _, tt := range [][3]float64{{0.9, 0.5, 0.5}, {0.5, 0.9, 0.5}, {0.5, nan, 0.5}, {nan, 0.5, 0.5}, {nan, nan, nan}} {
		m, f := New(pair(), 0), steady(1, 1, 1)
		f.Nodes[0].Links, f.Nodes[1].Links = []actor.LinkView{{To: "b", Delivery: tt[0]}}, []actor.LinkView{{To: "a", Delivery: tt[1]}}
		m.Observe(f)
		if links := m.Snapshot().Links; len(links) != 1 || fmt.Sprint(links[0].Delivery) != fmt.Sprint(tt[2]) {
			t.Errorf("%v: got %+v", tt, links)
		}
	}
}

func TestSnapshotSharesNoMemory(t *testing.T) {
	m := New(pair(), 0)
	m.Observe(steady(1, 1, 1))
	s := m.Snapshot()
	before, next := fmt.Sprint(s), steady(2, 5, 5)
	next.Truth[0], next.Central.X[0] = 7, 7
	m.Observe(next)
	if after := fmt.Sprint(s); after != before {
		t.Errorf("%s became %s", before, after)
	}
}

// record writes one frame over an existing file.
func record(t *testing.T, states []string, f *actor.Frame, complete bool) (text, partial string) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "out.csv")
	check := func(err error) {
		if err != nil {
			t.Fatal(err)
		}
	}
	check(os.WriteFile(path, []byte("good"), 0o600))
	r, err := NewRecorder(path, states)
	check(err)
	defer r.Discard()
	check(r.Record(f))
	partial, err = r.Close(complete)
	check(err)
	data, err := os.ReadFile(path)
	check(err)
	return string(data), partial
}

func TestRecorderKeepsEveryDigitAndWritesNoFormula(t *testing.T) {
	f := steady(4, -1.0/3, 1)
	f.Nodes[0].ID, f.Nodes[1].Estimate = "-A1", nil
	const want = `tick,source,kind,"'=SUM(1,2)",'@v
4,plant,truth,0,0
4,observer,estimate,1,0
4,'-A1,estimate,-0.3333333333333333,0
4,'-A1,raw,0,-0.6666666666666666
`
	if got, _ := record(t, []string{"=SUM(1,2)", "@v"}, f, true); got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}

func TestRunCutShortReplacesNoFile(t *testing.T) {
	text, partial := record(t, pair().States, steady(1), false)
	if kept, err := os.ReadFile(partial); text != "good" || !strings.Contains(string(kept), "1,observer,estimate,1,0") {
		t.Errorf("the file has %q, and %s has %q, %v", text, partial, kept, err)
	}
}

package checkpoint_test

import (
	"flag"
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/kalmesh/kalmesh/pkg/wire"
)

var seeds = flag.Uint64("seeds", 1, "how many histories to try each wrong checkpoint on")

const (
	twoRooms = `{period: 1s, clock: wall, links: path, model: {states: [hall, attic], A: [[1, 0], [0, 1]], Q: 1e-4, x0: 18, P0: 25},
  sensors: [{id: a, C: [1, 0], R: 0.01}, {id: b, C: [1, 0], R: 0.01}, {id: c, C: [1, 0], R: 0.01}, {id: d, C: [0, 1], R: 0.01}]}`
	threeRooms = `{period: 1s, clock: wall, links: path, model: {states: [shed, attic, hall], A: [[1, 0, 0], [0, 1, 0], [0, 0, 1]], Q: 1e-4, x0: 18, P0: 25},
  sensors: [{id: e, C: [1, 0, 0], R: 0.01}, {id: d, C: [0, 1, 0], R: 0.01}, {id: a, C: [0, 0, 1], R: 0.01}]}`
)

// kinds are the ways in which one network may run.
var kinds = map[string]*strings.Replacer{
	"forwarding":     strings.NewReplacer("links:", "estimator: {method: forward}, links:"),
	"consensus":      strings.NewReplacer("clock: wall", "clock: counter"),
	"consensus only": strings.NewReplacer("clock: wall", "clock: counter, estimator: {method: consensus}"),
}

func TestASilentRoomKeepsItsValueAndAges(t *testing.T) {
	for name, kind := range kinds {
		for edit, after := range map[string]string{"": twoRooms, ", with a new room": threeRooms} {
			t.Run(name+edit, func(t *testing.T) {
				const down, up = 500, 40
				h := newHouse(t, 1)
				h.restart(kind.Replace(twoRooms), 0)
				h.run(100)
				before := h.nodes["a"].last
				if before.Status != wire.OK || (before.Method == "forward") != (name == "forwarding") {
					t.Fatalf("before: %+v", before)
				}
				h.errors["d"] = math.NaN()
				h.restart(kind.Replace(after), down*time.Second)
				h.run(up)
				want := math.Sqrt(before.Var[1] + (down+up)*1e-4)
				h.each(func(n *node) {
					if miss, sd := n.miss("attic"); miss > 3*sd || sd < 0.97*want || sd > 1.1*want || n.last.Status == wire.OK {
						t.Errorf("%s is %s, and %.3g off in the attic with an sd of %.3g, not %.3g", n.id, n.last.Status, miss, sd, want)
					}
					if miss, sd := n.miss("hall"); miss > 4*sd || sd > 0.1 {
						t.Errorf("%s is %.3g off in the hall with an sd of %.3g", n.id, miss, sd)
					}
				})
			})
		}
	}
}

// The rooms change while the nodes are down for a moment, so each checkpoint is sure and wrong.
func TestAWrongCheckpointIsNeverOKAndWrong(t *testing.T) {
	for name, kind := range kinds {
		worst, slowest := 0.0, 0
		for seed := range *seeds {
			for _, by := range []float64{0, 0.1, 0.2, 0.4, 1, 30, 1e6} {
				h := newHouse(t, seed)
				h.restart(kind.Replace(twoRooms), 0)
				h.run(60)
				h.truth["hall"], h.truth["attic"] = h.truth["hall"]+by, h.truth["attic"]-by
				h.restart(kind.Replace(twoRooms), 2*time.Second)
				ok := 0
				for tick := 0; tick < 400 && ok < 4*30; tick++ {
					h.run(1)
					h.each(func(n *node) {
						if n.last.Status != wire.OK {
							slowest = max(slowest, tick)
							return
						}
						ok++
						for _, state := range h.sc.States {
							miss, sd := n.miss(state)
							if worst = max(worst, miss/sd); miss > 6*sd {
								t.Fatalf("%s, seed %d, wrong by %v: on tick %d, %s is ok and %.3g off in the %s with an sd of %.3g", name, seed, by, tick, n.id, miss, state, sd)
							}
						}
					})
				}
				if ok < 4*30 {
					t.Errorf("%s, seed %d, wrong by %v: it stays %+v", name, seed, by, h.nodes["a"].last)
				}
			}
		}
		t.Logf("%s: ok estimates are at worst %.2g sd off, and the last other one came on tick %d", name, worst, slowest)
	}
}

// learned is a network that has learned its noise from guesses that are far off, and named b.
func learned(t *testing.T) (*house, string) {
	text := strings.NewReplacer("links:", "estimator: {learn: true}, links:", "R: 0.01", "R: 1").Replace(twoRooms)
	h := newHouse(t, 2)
	h.restart(text, 0)
	h.run(300)
	h.errors["b"] = 3
	h.run(100)
	h.each(func(n *node) { n.wantLearned("at first") })
	return h, text
}

func (n *node) wantLearned(when string) {
	n.t.Helper()
	rows, q := n.Noise()
	miss, sd := n.miss("hall")
	if n.last.Status != wire.OK || fmt.Sprint(n.last.Faulty) != "[{b offset}]" || miss > 4*sd || sd > 0.15 || math.Abs(math.Log(rows[0].R/0.01)) > 0.5 || q[0] > 1e-3 {
		n.t.Errorf("%s, %s is %.3g off, with the noise %+v and %v: %+v", when, n.id, miss, rows, q, n.last)
	}
}

func TestWhatIsLearnedLasts(t *testing.T) {
	const soon = 20 // ticks; to learn takes several times as many
	for when, upset := range map[string]func(h *house, text string){
		"after a restart of all":    func(h *house, text string) { h.restart(text, 5*time.Second) },
		"after a step of the clock": func(h *house, _ string) { h.step = time.Hour },
		"after a step back":         func(h *house, _ string) { h.step = -time.Hour },
		"after a skip":              func(h *house, _ string) { h.now = h.now.Add(time.Minute) },
		"from a neighbour": func(h *house, _ string) {
			delete(h.disks, "d")
			h.start("d")
		},
	} {
		h, text := learned(t)
		upset(h, text)
		h.run(soon)
		h.each(func(n *node) { n.wantLearned(when) })
	}
}

func TestANewcomerTakesTheFaultsWhereNoiseIsGiven(t *testing.T) {
	h := newHouse(t, 3)
	h.restart(kinds["forwarding"].Replace(twoRooms), 0)
	h.run(100)
	h.errors["b"] = 1
	h.run(200)
	delete(h.disks, "d")
	h.start("d")
	h.run(10)
	if d, c := h.nodes["d"].last, h.nodes["c"].last; len(d.Faulty) != 1 || math.Abs(d.X[0]-c.X[0]) > 0.3*math.Sqrt(c.Var[0]) {
		t.Errorf("the newcomer has %+v\nand its neighbour %+v", d, c)
	}
}

func TestAHeldInputLastsByItsName(t *testing.T) {
	heated := func(inputs, b string) string {
		return strings.NewReplacer("links:", "inputs: "+inputs+", links:", "Q:", "B: "+b+", Q:").Replace(kinds["forwarding"].Replace(twoRooms))
	}
	h := newHouse(t, 4)
	h.errors["d"] = math.NaN()
	h.restart(heated("[{name: heater}, {name: log, sum: true}]", "[[0, 0], [1, 1]]"), 0)
	h.run(5)
	h.each(func(n *node) { _ = n.Input(h.now, &wire.Input{K: wire.NoTick, U: []float64{0.5, 100}}) })
	h.run(20)
	want := h.nodes["a"].last.X[1] + 0.5*(10+20)
	h.restart(heated("[{name: fan}, {name: log, sum: true}, {name: heater}]", "[[0, 0, 0], [7, 1, 1]]"), 10*time.Second)
	h.run(20)
	h.each(func(n *node) {
		if math.Abs(n.last.X[1]-want) > 1e-9 {
			t.Errorf("%s has the attic at %v, not %v", n.id, n.last.X[1], want)
		}
	})
}

func TestATargetLastsWithItsFaults(t *testing.T) {
	text := strings.Replace(twoRooms, "links:", "targets: auto, forget: 10m, links:", 1)
	h := newHouse(t, 5)
	h.target = "house"
	h.restart(text, 0)
	h.run(100)
	h.errors["b"] = 1
	h.run(100)
	h.errors["d"] = math.NaN()
	h.restart(text, 100*time.Second)
	h.run(5)
	h.each(func(n *node) {
		if miss, sd := n.miss("attic"); miss > 3*sd || sd < 0.1 || sd > 0.12 || len(n.last.Faulty) != 1 {
			t.Errorf("%s is %.3g off in the attic with an sd of %.3g: %+v", n.id, miss, sd, n.last)
		}
	})
}

// With so little process noise the estimate is far surer than a reading, and an error that no
// reading shows is still many of its standard deviations.
func TestACheckpointClaimsNoMoreThanReadingsCanCheck(t *testing.T) {
	text := strings.Replace(kinds["forwarding"].Replace(twoRooms), "Q: 1e-4", "Q: 1e-8", 1)
	worst := 0.0
	for seed := range *seeds {
		for _, by := range []float64{0.05, 0.1, 0.15, 0.2} {
			h := newHouse(t, seed)
			h.walk = 1e-4
			h.restart(text, 0)
			h.run(400)
			h.truth["attic"] += by
			h.restart(text, 2*time.Second)
			for range 100 {
				h.run(1)
				if miss, sd := h.nodes["a"].miss("attic"); h.nodes["a"].last.Status == wire.OK {
					worst = max(worst, miss/sd)
				}
			}
		}
	}
	if t.Logf("ok estimates are at worst %.2g sd off", worst); worst == 0 || worst > 6 {
		t.Fail()
	}
}

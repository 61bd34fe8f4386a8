package targets_test

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/kalmesh/kalmesh/internal/mesh/targets"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// path has three nodes that read a random walk with the variance 1.
const path = `
name: path
period: 1s
model: {A: 1, Q: 1, P0: 4}
sensors: [{id: a, C: 1, R: 1}, {id: b, C: 1, R: 1}, {id: c, C: 1, R: 1}]
links: path
`

// latest keeps what each node has published on the last tick, by target.
func latest(net *network) []map[string]wire.Estimate {
	all, ended := make([]map[string]wire.Estimate, len(net.nodes)), make([]bool, len(net.nodes))
	net.onPublish = func(node int, e *wire.Estimate) {
		if ended[node] || all[node] == nil {
			all[node] = map[string]wire.Estimate{}
		}
		kept := *e
		kept.X, kept.Var = slices.Clone(e.X), slices.Clone(e.Var)
		all[node][e.Target], ended[node] = kept, e.Target == ""
	}
	return all
}

func (net *network) idle(ticks int) {
	for range ticks {
		net.tick()
	}
}

func wantEstimate(t *testing.T, published []map[string]wire.Estimate, id string, x, variance float64) {
	t.Helper()
	for node, byID := range published {
		if e := byID[id]; len(e.X) == 0 || math.Abs(e.X[0]-x) > 1e-9 || math.Abs(e.Var[0]-variance) > 1e-9 {
			t.Errorf("node %d has %q at %v with the variance %v, want %v and %v", node, id, e.X, e.Var, x, variance)
		}
	}
}

func TestATargetBeginsBeforeItsFirstReadingWhicheverComesFirst(t *testing.T) {
	net := newNetwork(t, parse(t, path+"targets: auto"))
	published := latest(net)
	net.idle(10)
	net.read(0, "cart", 0, 3)
	net.tick()
	net.read(2, "cart", 0, 1) // before a's has reached c
	net.idle(3)
	// P = 4 + 1, then 5/6 with x = 2.5, then 11/6, then 11/17.
	wantEstimate(t, published, "cart", 2.5-1.5*11/17, 11.0/17+2)
}

func TestALateReadingAndALostMessageAreMadeGood(t *testing.T) {
	net := newNetwork(t, parse(t, path+"targets: auto"))
	published := latest(net)
	net.idle(10)
	net.lost = func(from, _ string, tick int64, _ int) bool { return from == "a" && tick == 11 }
	net.read(0, "cart", 0, 3)
	net.read(0, "cart", 0, 9) // a second with the same k is a repeat
	net.tick()
	net.read(0, "cart", 2, 1)
	net.idle(5)
	wantEstimate(t, published, "cart", 5.0/6+(3-5.0/6)*11/17, 11.0/17+5)
}

func TestOnTheWallClockALateReadingJoinsItsTicksMeanInAnyOrderOfBatches(t *testing.T) {
	sc := parse(t, path+"targets: auto\nclock: wall")
	sc.Period = time.Second
	net := newNetwork(t, sc)
	published := latest(net)
	net.idle(10)
	taken := net.now.Unix()
	read := func(y float64) {
		if err := net.nodes[0].Reading(net.now, &wire.Measurement{K: wire.NoTick, T: float64(taken), Target: "cart", Y: []float64{y}}); err != nil {
			t.Fatal(err)
		}
	}
	net.lost = func(from, _ string, tick int64, _ int) bool { return from == "a" && tick == taken }
	read(1)
	net.tick()
	read(5)
	net.idle(5)
	// The mean is 3 with the variance 1/2, and P is 5.
	wantEstimate(t, published, "cart", 3*5/5.5, 2.5/5.5+5)
}

func TestATargetThatNobodyReadsFallsSilentAndIsForgotten(t *testing.T) {
	net := newNetwork(t, parse(t, path+"targets: auto\nforget: 200s"))
	published := latest(net)
	net.idle(150)
	net.bytes = 0
	net.tick()
	quiet := net.bytes
	net.read(0, "cart", 0, 3)
	net.read(0, "pet", 0, 3)
	net.idle(33)
	if e := published[2]["cart"]; e.Status != wire.Degraded {
		t.Errorf("its last estimate is %q, and should say that nothing reads it", e.Status)
	}
	net.idle(66)
	net.bytes = 0
	net.tick()
	if count, _ := net.nodes[2].Targets(); count != 2 || len(published[2]) != 1 || net.bytes != quiet {
		t.Errorf("with %d targets, %d messages are published and %d bytes sent; want 2, 1 and %d", count, len(published[2]), net.bytes, quiet)
	}
	net.read(0, "cart", 0, 7)
	net.idle(3)
	p := 5.0/6 + 100
	wantEstimate(t, published, "cart", 2.5+4.5*p/(p+1), p/(p+1)+2)
	net.idle(99)
	net.read(0, "pet", 0, 6)
	net.idle(3)
	wantEstimate(t, published, "pet", 5, 5.0/6+2)
}

func TestARestartedNodeTakesEvenTheIdleTargetsFromANeighbour(t *testing.T) {
	net := newNetwork(t, parse(t, path+"targets: auto"))
	published := latest(net)
	net.read(0, "cart", 0, 3)
	net.idle(90)
	net.kill(1)
	net.kill(2)
	net.idle(2)
	net.start(1)
	net.start(2)
	net.lost = func(_, _ string, tick int64, _ int) bool { return tick < 100 && tick%2 == 0 }
	net.idle(20)
	net.read(0, "cart", 0, 7)
	net.idle(3)
	p := 5.0/6 + 112
	wantEstimate(t, published, "cart", 2.5+4.5*p/(p+1), p/(p+1)+2)
}

func TestPartsThatWereCutOffLearnOfEachOthersTargets(t *testing.T) {
	net := newNetwork(t, parse(t, path+"targets: auto"))
	published := latest(net)
	net.lost = func(from, to string, tick int64, _ int) bool {
		return tick > 5 && tick < 100 && (from == "a" || to == "a")
	}
	net.idle(10)
	net.read(0, "cart", 0, 3)
	net.idle(110)
	net.read(2, "cart", 0, 7)
	net.idle(3)
	p := 5.0/6 + 110
	wantEstimate(t, published, "cart", 2.5+4.5*p/(p+1), p/(p+1)+2)
}

func TestAllTargetsFollowTheKnownInput(t *testing.T) {
	net := newNetwork(t, parse(t, strings.Replace(path, "A: 1,", "A: 1, B: 1,", 1)+"targets: auto"))
	published := latest(net)
	for k := range int64(153) {
		for _, n := range net.nodes {
			if err := n.Input(time.Time{}, &wire.Input{K: k + 1, Run: 1, U: []float64{float64(k % 2)}}); err != nil {
				t.Fatal(err)
			}
		}
		if k == 10 {
			net.read(0, "cart", 0, 3)
		}
		if k == 150 { // it has been idle
			net.read(0, "cart", 0, 72.5)
		}
		net.tick()
	}
	p := 5.0/6 + 140
	wantEstimate(t, published, "cart", 73.5, p/(p+1)+2)
}

func TestIDsThatCannotBeUsedAreRefused(t *testing.T) {
	net := newNetwork(t, parse(t, path+"targets: [cart, 'a b.*>']"))
	published := latest(net)
	for _, id := range []string{"", "\xff", strings.Repeat("x", wire.MaxTarget+1)} {
		err := net.nodes[0].Reading(time.Time{}, &wire.Measurement{K: 1, Run: 1, Target: id, Y: []float64{1}})
		if err == nil || errors.Is(err, targets.ErrNoTarget) != (id == "") {
			t.Errorf("the id %q gives the error %v", id, err)
		}
	}
	net.read(0, "a b.*>", 0, 3)
	net.read(0, "stranger", 0, 3)
	net.idle(2)
	wantEstimate(t, published, "a b.*>", 2.5, 5.0/6+1)
	if count, refused := net.nodes[0].Targets(); count != 1 || refused != 1 || !strings.Contains(net.log.String(), "stranger") {
		t.Errorf("%d targets and %d refusals, want 1 of each; the log is %s", count, refused, &net.log)
	}
}

func TestTheLimitRefusesNewcomersAndSparesThoseThatAreThere(t *testing.T) {
	net := newNetwork(t, parse(t, path+"targets: auto\nforget: 3s"))
	published := latest(net)
	net.read(0, "cart", 0, 3)
	net.tick()
	for i := range targets.Limit + 9 {
		net.read(0, fmt.Sprint("a", i), 0, 0)
	}
	net.read(0, "cart", 0, 1)
	net.idle(2)
	wantEstimate(t, published, "cart", 2.5-1.5*11/17, 11.0/17+1)
	if count, refused := net.nodes[0].Targets(); count != targets.Limit || refused != 10 || strings.Count(net.log.String(), "are refused") != 2 {
		t.Errorf("%d targets and %d refusals, want %d and 10 with two warnings; the log is %s", count, refused, targets.Limit, &net.log)
	}
	net.idle(3)
	net.read(0, "next", 0, 3)
	net.idle(2)
	wantEstimate(t, published, "next", 2.5, 5.0/6+1)
}

func faultsOf(e wire.Estimate) string { return fmt.Sprint(e.Faulty) }

func TestABadAnchorIsNamedOnceAndAnOddTagNamesNone(t *testing.T) {
	for _, c := range []struct {
		name  string
		spoil func(y float64) float64
		want  string
	}{
		{"offset", func(y float64) float64 { return y + 3 }, "[{a4 offset}]"},
		{"stuck", func(float64) float64 { return 25 }, "[{a4 stuck}]"},
	} {
		t.Run(c.name, func(t *testing.T) {
			const anchor, odd, onset, repair = 3, 6, 50, 130
			sc := load(t, "warehouse")
			net := newNetwork(t, sc)
			published := latest(net)
			var tags []*tag
			for i, born := range []int64{0, 5, 10, 100} {
				tag := simulate(t, sc, *seed, i, born, 220-born)
				for at, y := range tag.y {
					if k := at + int(born); k >= onset && k < repair {
						y[anchor] = c.spoil(y[anchor])
					}
					if i == 0 && at > 10 {
						y[odd] += 2 // a wall is in its way
					}
				}
				tags = append(tags, tag)
			}
			for _, step := range []struct {
				until int64
				want  string
			}{{onset, "[]"}, {100, c.want}, {repair, c.want}, {220, "[]"}} {
				var newcomer score
				for net.k < step.until {
					net.play(tags...)
					if at, isThere := tags[3].at(net.k); isThere && at >= 4 {
						e := published[anchor]["tag3"]
						newcomer.add(&e, tags[3].truth[at])
					}
				}
				for node, byID := range published {
					if got := faultsOf(byID["tag1"]); got != step.want || faultsOf(byID[""]) != got {
						t.Errorf("on tick %d node %d names %s, want %s", net.k, node, got, step.want)
					}
				}
				if newcomer.normalized > 3*newcomer.count {
					t.Errorf("up to tick %d a new tag's squared errors are %.1f times their variances", net.k, newcomer.normalized/newcomer.count)
				}
			}
			if log := net.log.String(); strings.Count(log, "is faulty") != 1 || !strings.Contains(log, "sensor a4 is faulty") {
				t.Errorf("want one warning of a4, in:\n%s", log)
			}
		})
	}
}

const quartet = `
name: quartet
period: 1s
targets: auto
model: {A: 1, Q: 0.01, P0: 100}
sensors: [{id: a, C: 1, R: 1}, {id: b, C: 1, R: 1}, {id: c, C: 1, R: 1}, {id: d, C: 1, R: 0.01}]
links: full
`

func TestANewTargetStartsWithTheFaultsThatAreKnown(t *testing.T) {
	sc := parse(t, strings.Replace(quartet, "R: 0.01", "R: 1", 1))
	net := newNetwork(t, sc)
	published := latest(net)
	tags := []*tag{simulate(t, sc, *seed, 0, 0, 80), simulate(t, sc, *seed, 1, 0, 80)}
	for _, tag := range tags {
		for _, y := range tag.y[20:] {
			y[3] += 8
		}
	}
	for range 80 {
		net.play(tags...)
	}
	net.read(3, "new", 0, 8)
	net.tick()
	// Taken at its word, the reading would give 8 with the variance 1.
	if e := published[0]["new"]; math.Abs(e.X[0]) > 1.5 || e.Var[0] < 1.5 {
		t.Errorf("the new target is at %v with the variance %v, want about 0 and 2", e.X, e.Var)
	}
}

func TestANewTargetStartsWithTheNoiseThatOthersHaveLearned(t *testing.T) {
	net := newNetwork(t, parse(t, strings.Replace(quartet, "R: 0.01", "R: auto, bias: 0, gain: 0, wander: 0", 1)))
	published, truth := latest(net), parse(t, quartet)
	tags := []*tag{simulate(t, truth, *seed, 0, 0, 200), simulate(t, truth, *seed, 1, 0, 200), simulate(t, truth, *seed, 2, 0, 200)}
	for i, y := range tags[0].y {
		y[3] += 3 * math.Sin(float64(i*i)) // this tag alone is noisy
	}
	for range 200 {
		net.play(tags...)
	}
	net.read(3, "new", 0, 8)
	net.tick()
	if e := published[0]["new"]; e.Var[0] < 0.005 || e.Var[0] > 0.025 || e.Cause == "learning" {
		t.Errorf("one reading gives the variance %v and the cause %q, want about 0.01 with nothing to learn", e.Var, e.Cause)
	}
}

func TestASteadyTickAllocatesNothingForEachTarget(t *testing.T) {
	allocations := func(count int) float64 {
		sc := parse(t, quartet)
		net := newNetwork(t, sc)
		var tags []*tag
		for i := range count {
			tags = append(tags, simulate(t, sc, 1, i, 0, 200))
		}
		for range 160 {
			net.play(tags...)
		}
		return testing.AllocsPerRun(30, func() { net.play(tags...) })
	}
	// The test's own mail allocates for each message.
	if few, many := allocations(1), allocations(11); many > few+2 {
		t.Errorf("a tick allocates %v times with 1 target, and %v times with 11", few, many)
	}
}

package estimator_test

import (
	"fmt"
	"math"
	"reflect"
	"runtime"
	"slices"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/model/netgen"
	"github.com/kalmesh/kalmesh/internal/num/linalg"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

const cart = `
model: {A: [[1, 1], [0, 1]], Q: [[0.00333333333333, 0.005], [0.005, 0.01]], %s}
sensors: [{id: a, C: [1, 0], R: 9}, {id: b, C: [1, 0], R: 25}, {id: c, C: [1, 0], R: 4}]
links: ring`

func newCart(t testing.TB, prior string) estimator.Network {
	return parsed(t, fmt.Sprintf(cart, prior))
}

func TestWindowIsTheTextbookFilter(t *testing.T) {
	for seed := range *seeds {
		net, kind := netgen.Any(seed)
		t.Run(fmt.Sprint(seed, " ", kind), func(t *testing.T) {
			world, w := newPlant(t, net, seed), newFed(t, net, estimator.WindowOptions{Length: 3})
			book := newTextbook(world, net.P0)
			for range 25 {
				y, u := world.step()
				book.step(t, thinned(world.rng, y, 0.3), u)
				w.step(y...)
				w.Input(w.tick, u)
				wantSame(t, "the estimate", col(w.Estimate()), col(book.x), 1e-9)
				wantSame(t, "the covariance", w.covariance(), book.p, 1e-9)
			}
		})
	}
}

// walk is n temperatures, the first few of which are read.
func walk(n, read int) estimator.Network {
	return watched(linalg.Eye(n), mat.DenseCopyOf(linalg.Eye(n).Slice(0, read, 0, n)), path)
}

func TestWindowDependsOnlyOnTheSetOfReadings(t *testing.T) {
	const ticks = 60
	type message struct{ sensor, tick int }
	for seed := range uint64(30) {
		net, _ := netgen.Any(seed)
		opt := estimator.WindowOptions{Length: 6, Gate: 3, SigmaPoints: seed%2 == 1}
		switch seed {
		case 0: // too large to keep the state of every tick
			net, opt.Length = walk(160, 2), 45
		case 1, 2:
			net = anchors(t, "x0: [300, 0, 0, 0], P0: [1e6, 1, 1e6, 1]")
		}
		rng, world := seeded(seed), newSimulation(t, net, seed)
		orderly, shuffled := newFed(t, net, opt), newFed(t, net, opt)
		log, due := make([][]float64, ticks+1), make([][]message, ticks+1)
		for k := 1; k <= ticks; k++ {
			log[k] = thinned(rng, world.next(), 0.2)
			for i := range log[k] {
				if rng.Float64() < 0.05 || k > 30 && i%2 == 0 {
					log[k][i] += 100
				}
			}
			orderly.step(log[k]...)
			for i := range 2 * len(net.Sensors) {
				at := min(k+rng.IntN(opt.Length), ticks)
				due[at] = append(due[at], message{i / 2, k})
			}
			shuffled.step()
			rng.Shuffle(len(due[k]), reflect.Swapper(due[k]))
			for _, m := range due[k] {
				shuffled.Read(m.sensor, int64(m.tick), rowsOf(net, log[m.tick], m.sensor), 1)
				if rng.IntN(4) == 0 {
					shuffled.Health()
					shuffled.Rejected(m.sensor, int64(m.tick))
				}
			}
		}
		for k := orderly.Tail(); k <= ticks; k++ {
			var a, b estimator.Belief
			orderly.Belief(k, &a)
			shuffled.Belief(k, &b)
			if !reflect.DeepEqual(a, b) {
				t.Fatalf("seed %d, tick %d: %v, but shuffled %v", seed, k, a.X, b.X)
			}
			for i := range net.Sensors {
				if orderly.Rejected(i, k) != shuffled.Rejected(i, k) || orderly.Rejections(i) != shuffled.Rejections(i) {
					t.Fatalf("seed %d: the verdicts on sensor %d differ", seed, i)
				}
			}
		}
	}
}

func TestWindowRefusesWhatIsOutsideIt(t *testing.T) {
	w := newFed(t, newCart(t, ""), estimator.WindowOptions{Length: 4})
	w.Advance(10)
	for _, c := range []struct {
		sensor, rows int
		tick         int64
		want         bool
	}{{0, 1, 6, false}, {0, 1, 7, true}, {0, 1, 10, true}, {0, 1, 11, false}, {3, 1, 9, false}, {0, 2, 9, false}} {
		if got := w.Read(c.sensor, c.tick, make([]float64, c.rows), 1); got != c.want {
			t.Errorf("%+v: got %v", c, got)
		}
	}
	_, err := estimator.NewWindow(w.net, estimator.WindowOptions{Gate: math.NaN()})
	wantRefusal(t, err, estimator.ErrInvalid, "gate")
	_, err = w.AddSensor(estimator.Sensor{ID: "d", C: row(1, 0), R: row(1), Angle: []bool{true, true}})
	wantRefusal(t, err, estimator.ErrInvalid, "Angle")
	_, err = estimator.NewDesign(w.net, estimator.Options{Method: "gossip"})
	wantRefusal(t, err, estimator.ErrInvalid, "method")
}

func TestWindowTakesNewSensorsAndMeans(t *testing.T) {
	w := newFed(t, estimator.Network{Model: estimator.Model{A: row(1), Q: row(0)}}, estimator.WindowOptions{})
	for _, c := range []struct{ r, variance float64 }{{4, 1.0 / 2}, {2, 1.0 / 4}} {
		sensor, err := w.AddSensor(estimator.Sensor{C: row(1), R: row(c.r), Offset: []float64{10}})
		if sensor != 0 || err != nil {
			t.Fatal(sensor, err)
		}
		w.step()
		w.Read(sensor, w.tick, []float64{99}, 1)
		w.Read(sensor, w.tick, []float64{11}, 4)
		w.step()
		w.RemoveSensor(sensor)
		wantNear(t, "the variance", w.Variance()[0], c.variance, 1e-12)
		wantNear(t, "the estimate", w.Estimate()[0], 1-c.variance, 1e-12)
	}
}

func TestWindowCrossesAnyGap(t *testing.T) {
	// A cart under constant acceleration, a stable state and an unstable one.
	net := watched(dense([]float64{1, 1, 0, 0}, []float64{0, 1, 0, 0}, []float64{0, 0, 0.5, 0}, []float64{0, 0, 0, 1.5}),
		dense([]float64{1, 0, 0, 0}, []float64{0, 0, 1, 1}), path)
	net.B, net.Q, net.X0 = col([]float64{0.5, 1, 1, 0}), diag(0, 1, 3, 1), []float64{0, 0, 0, 1}
	for _, gap := range []int64{20, 77, 1e9, 1e18} {
		w, k := newFed(t, net, estimator.WindowOptions{Length: 4}), float64(gap)
		w.Input(0, []float64{2})
		w.Advance(gap)
		for i, want := range []struct{ x, variance float64 }{{k * k, 1 + k*k + (k-1)*k*(2*k-1)/6}, {2 * k, 1 + k}, {4, 4}} {
			wantNear(t, "the estimate", w.Estimate()[i], want.x, 1e-6)
			wantNear(t, "the variance", w.Variance()[i], want.variance, 1e-9)
		}
		if v := w.Variance()[3]; !(v > 1e7 && v < 1e100) {
			t.Errorf("after %d ticks the unstable state has the variance %g", gap, v)
		}
		w.Input(gap, []float64{0})
		for w.tick = gap; w.tick < gap+40; {
			w.step(7, 0)
		}
		w.wantClose(t, 0, 7, 0.01)
		w.wantClose(t, 3, 0, 0.01)
	}
}

func TestAnUnseenUnstableModeDoesNotHarmTheRest(t *testing.T) {
	// The sum of the states is a random walk. Their difference grows by half each tick.
	net := watched(dense([]float64{1.25, -0.25}, []float64{-0.25, 1.25}), row(1, 1), path)
	net.X0 = []float64{1, 0}
	w := newFed(t, net, estimator.WindowOptions{})
	for range 3000 {
		w.step(3)
	}
	wantNear(t, "the sum", w.Estimate()[0]+w.Estimate()[1], 3, 1e-5)
	if unseen := w.Health().Unseen; !slices.Equal(unseen, []int{0, 1}) {
		t.Errorf("unseen: %v", unseen)
	}
}

// With so wide a prior, the estimate of a constant rate is the least-squares line.
func TestADiffusePriorBesidePreciseReadings(t *testing.T) {
	net := watched(dense([]float64{1, 1}, []float64{0, 1}), row(1, 0), path)
	net.Q, net.P0, net.Sensors[0].R = diag(0, 0), diag(1e19, 1e19), row(1e-6)
	w, f := newFed(t, net, estimator.WindowOptions{Gate: 5}), central(t, net)
	for k := 1.0; k <= 50; k++ {
		w.step(1.7e9 + k)
		f.Step([]float64{1.7e9 + k}, nil)
		w.wantClose(t, 0, 1.7e9+k, 1e-5)
		wantNear(t, "the central estimate", f.Estimate()[0], 1.7e9+k, 1e-14)
		if k > 1 {
			wantNear(t, "the rate's variance", w.Variance()[1], 12e-6/(k*k*k-k), 1e-6)
			wantNear(t, "the central filter's", f.Covariance().At(1, 1), 12e-6/(k*k*k-k), 1e-6)
		}
	}
}

func TestASeededWindowAgreesWithItsSource(t *testing.T) {
	net := newCart(t, "B: [[0.5], [1]]")
	world, opt := newPlant(t, net, 1), estimator.WindowOptions{Length: 5}
	source, late, relay := newFed(t, net, opt), newFed(t, net, opt), newFed(t, net, opt)
	var b estimator.Belief
	for k := range 20 {
		y, _ := world.step()
		source.step(y...)
		source.Input(1, []float64{0.1})
		if k < 15 {
			y = nil
		}
		late.step(y...)
	}
	source.Belief(source.Tail(), &b)
	late.Seed(b)
	late.Input(1, []float64{0.1})
	wantSame(t, "the estimate", col(late.Estimate()), col(source.Estimate()), 1e-12)
	wantSame(t, "the covariance", late.covariance(), source.covariance(), 1e-12)

	// One from before the tail is predicted to it. This one is slightly indefinite.
	relay.Advance(100)
	relay.Seed(estimator.Belief{Tick: 90, X: []float64{0, 2}, Covariance: []float64{1, 1.000001, 1.000001, 1}})
	wantNear(t, "the position", relay.Estimate()[0], 20, 1e-12)
	wantNear(t, "its variance", relay.Variance()[0], 121+10.0/3, 1e-5)
	relay.Seed(estimator.Belief{Tick: 100, X: []float64{math.NaN(), 0}, Covariance: b.Covariance})
	wantNear(t, "after a bad seed, the position", relay.Estimate()[0], 20, 1e-12)
}

func TestIntersect(t *testing.T) {
	for name, c := range map[string]struct{ own, other, x, p []float64 }{
		"complementary": {[]float64{1, 0, 0, 9}, []float64{9, 0, 0, 1}, []float64{0.1, 0.9}, []float64{1.8, 0, 0, 1.8}},
		"rotated":       {[]float64{5, 4, 4, 5}, []float64{5, -4, -4, 5}, []float64{0.9, 0.9}, []float64{1.8, 0, 0, 1.8}},
		"better":        {[]float64{4, 0, 0, 4}, []float64{1, 0, 0, 2}, []float64{1, 1}, []float64{1, 0, 0, 2}},
		"worse":         {[]float64{1, 0, 0, 2}, []float64{4, 0, 0, 4}, []float64{0, 0}, []float64{1, 0, 0, 2}},
		"singular":      {[]float64{0, 0, 0, 1}, []float64{1, 0, 0, 0}, []float64{0, 1}, []float64{0, 0, 0, 0}},
	} {
		w := newFed(t, walk(2, 1), estimator.WindowOptions{})
		w.Seed(estimator.Belief{Tick: 3, X: []float64{0, 0}, Covariance: c.own})
		others := []estimator.Belief{{Tick: 3, X: []float64{1, 1}, Covariance: c.other}}
		w.Intersect(others)
		wantSame(t, name+": the estimate", col(w.Estimate()), col(c.x), 0.02)
		wantSame(t, name+": the covariance", col(w.Covariance()), col(c.p), 0.03)
		if count := testing.AllocsPerRun(3, func() { w.Intersect(others) }); count > 0 {
			t.Errorf("%v allocations", count)
		}
	}
}

// forwarding returns a function that plays one more tick at a node, as a host would.
func forwarding(t testing.TB, net estimator.Network, opt estimator.WindowOptions) func() {
	w, late, rng := newFed(t, net, opt), lateness(net, 0), seeded(1)
	still, _ := readingsAt(net, newPlant(t, net, 1).x)
	noise, y := gaussian(rng, 997), make([]float64, 1)
	tick := func() {
		w.step()
		for i, ticks := range late {
			y[0] = still[i] + noise[(int(w.tick)*len(late)+i)%len(noise)]*math.Sqrt(net.Sensors[i].R.At(0, 0))
			w.Read(i, w.tick-int64(ticks), y, 1)
		}
		w.Estimate()
		w.Variance()
		w.Health()
	}
	for range 20 * opt.Length {
		tick()
	}
	return tick
}

func TestAWindowAllocatesNothing(t *testing.T) {
	for _, net := range []estimator.Network{load(t, "track9").Network, anchors(t, "x0: [3, 0, 4, 0]")} {
		tick := forwarding(t, net, estimator.WindowOptions{Length: 16, Gate: 3})
		many := func() {
			for range 1000 {
				tick()
			}
		}
		if count := testing.AllocsPerRun(1, many); count > 0 {
			t.Errorf("%v allocations in 1000 ticks", count)
		}
	}
}

// ringOfTrackers has track9's sensors again and again, in a ring.
func ringOfTrackers(t testing.TB, nodes int) estimator.Network {
	net := load(t, "track9").Network
	net.Sensors, net.Links = slices.Repeat(net.Sensors, nodes/9+1)[:nodes], nil
	for i := range nodes {
		net.Links = append(net.Links, estimator.Link{From: i, To: (i + 1) % nodes, Weight: 1})
	}
	return net
}

// A window with long delays takes a short way to the present. One that is given the same
// readings at once does not.
func TestLongDelaysGiveTheSameEstimate(t *testing.T) {
	const ticks = 260
	net, rng := ringOfTrackers(t, 30), seeded(1)
	late := lateness(net, 0)
	for name, c := range map[string]struct {
		edit   func(k int, y []float64)
		within float64 // standard deviations
	}{
		"healthy":   {func(_ int, y []float64) { thinned(rng, y, 0.2) }, 1e-9},
		"spikes":    {func(k int, y []float64) { y[k%30] += float64(max(0, 1-k%17)) * 1e3 }, 1e-9},
		"an offset": {func(k int, y []float64) { y[3] += float64(min(k/100, 1)) * 50 }, 1},
		"a jump": {func(k int, y []float64) {
			for i := range y {
				y[i] += float64(min(k/100, 1)) * 50 * net.Sensors[i].C.At(0, 0)
			}
		}, 1e-9},
	} {
		r := record(t, net, 1, ticks).edited(c.edit)
		r.play(t, net, estimator.WindowOptions{}, 0, 0, func(k int, w *fed) {
			if w.Health(); k%13 != 12 && (k < 100 || k > 104) {
				return
			}
			direct := newFed(t, net, estimator.WindowOptions{})
			for _, y := range r.edited(func(tick int, y []float64) {
				for i := range y {
					if tick+late[i] > k {
						y[i] = math.NaN()
					}
				}
			}).y[:k+1] {
				direct.step(y...)
			}
			for i, x := range direct.Estimate() {
				if off := math.Abs(w.Estimate()[i]-x) / math.Sqrt(direct.Variance()[i]); !(off <= c.within) {
					t.Fatalf("%s, tick %d: state %d is %.2g sd from the direct estimate", name, k, i, off)
				}
			}
		})
	}
}

func BenchmarkWindow(b *testing.B) {
	track9, motes := load(b, "track9").Network, walk(52, 52)
	motes.Q, motes.Links = linalg.Add(motes.Q, linalg.Sandwich(randomRows(1, 52, 5), linalg.Eye(5))), netgen.Grid(4, 13).Links
	for name, net := range map[string]estimator.Network{"track9": track9, "anchors": anchors(b, "x0: [3, 0, 4, 0]"), "52 states": motes} {
		b.Run(name, func(b *testing.B) {
			tick := forwarding(b, net, estimator.WindowOptions{Length: 16, Gate: 5})
			var before, after runtime.MemStats
			runtime.ReadMemStats(&before)
			for b.Loop() {
				tick()
			}
			runtime.ReadMemStats(&after)
			b.ReportMetric(float64(after.TotalAlloc-before.TotalAlloc), "B-in-all")
		})
	}
	for _, nodes := range []int{8, 80} {
		b.Run(fmt.Sprint("a ring of ", nodes), func(b *testing.B) {
			for tick := forwarding(b, ringOfTrackers(b, nodes), estimator.WindowOptions{Length: 64 + nodes}); b.Loop(); {
				tick()
			}
		})
	}
	b.Run("track9 by one gonum update", func(b *testing.B) {
		c, r := track9.Stacked()
		x, y, p := mat.NewVecDense(4, nil), mat.NewVecDense(9, nil), linalg.Eye(4)
		var ap, cp, s, gain, drop mat.Dense
		var ahead, innovation mat.VecDense
		for b.Loop() {
			ahead.MulVec(track9.A, x)
			ap.Mul(track9.A, p)
			p.Mul(&ap, track9.A.T())
			p.Add(p, track9.Q)
			cp.Mul(c, p)
			s.Mul(&cp, c.T())
			s.Add(&s, r)
			if err := gain.Solve(&s, &cp); err != nil {
				b.Fatal(err)
			}
			innovation.MulVec(c, &ahead)
			innovation.SubVec(y, &innovation)
			x.MulVec(gain.T(), &innovation)
			x.AddVec(x, &ahead)
			drop.Mul(gain.T(), &cp)
			p.Sub(p, &drop)
		}
	})
}

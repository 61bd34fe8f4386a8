package estimator_test

import (
	"flag"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/kalmesh/kalmesh/internal/model/netgen"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

var (
	draws        = flag.Uint64("draws", 1, "how many draws of each network the audit and the learning are tried on; five times as many random networks")
	firstDraw    = flag.Uint64("first-draw", 0, "the seed of the first of them")
	healthyTicks = flag.Int("healthy-ticks", 10000, "for how long healthy sensors are audited")
)

func thermometers(t testing.TB, count int) estimator.Network {
	var sensors []string
	for i := range count {
		sensors = append(sensors, fmt.Sprintf("{id: t%d, C: 1, R: 0.04}", i))
	}
	return parsed(t, "{model: {A: 1, Q: 0.001, x0: 20}, links: path, sensors: ["+strings.Join(sensors, ", ")+"]}")
}

// recording is a run of a plant.
type recording struct{ truth, y, u [][]float64 }

func record(t testing.TB, net estimator.Network, seed uint64, ticks int) recording {
	var r recording
	for world := newSimulation(t, net, seed); len(r.y) < ticks; {
		r.y, r.truth, r.u = append(r.y, world.next()), append(r.truth, slices.Clone(world.X)), append(r.u, slices.Clone(world.U))
	}
	return r
}

// edited returns the recording with other readings.
func (r recording) edited(edit func(k int, y []float64)) recording {
	r.y = slices.Clone(r.y)
	for k := range r.y {
		r.y[k] = slices.Clone(r.y[k])
		edit(k, r.y[k])
	}
	return r
}

// score sums a node's squared errors and variances over some ticks.
type score struct{ squared, variance float64 }

// play gives the first node each reading as early as the links allow.
func (r recording) play(t testing.TB, net estimator.Network, opt estimator.WindowOptions, from, to int, each func(k int, w *fed)) (s score) {
	late := lateness(net, 0)
	opt.Length = slices.Max(late) + 2
	w := newFed(t, net, opt)
	for k := range r.y {
		w.step()
		w.Input(w.tick, r.u[k])
		for i, ticks := range late {
			if k >= ticks {
				w.Read(i, w.tick-int64(ticks), rowsOf(net, r.y[k-ticks], i), 1)
			}
		}
		if k >= from && k < to {
			s.squared, s.variance = s.squared+math.Pow(floats.Distance(w.Estimate(), r.truth[k], 2), 2), s.variance+floats.Sum(w.Variance())
		}
		if each != nil {
			each(k, w)
		}
	}
	return s
}

// badReading returns what a sensor reads in place of y, so many ticks into its fault.
type badReading func(y, first, sd float64, ticks int, rng *rand.Rand) float64

var faults = []struct {
	name   string
	kind   estimator.FaultKind
	abrupt bool
	read   badReading
}{
	{"offset", estimator.Offset, true, func(y, _, sd float64, _ int, _ *rand.Rand) float64 { return y + 3*sd }},
	{"drift", estimator.Drift, false, func(y, _, sd float64, k int, _ *rand.Rand) float64 { return y + 0.01*sd*float64(k) }},
	{"stuck", estimator.Stuck, true, func(_, first, _ float64, _ int, _ *rand.Rand) float64 { return first }},
	{"noisy", estimator.Noisy, true, func(y, _, sd float64, _ int, rng *rand.Rand) float64 { return y + math.Sqrt(24)*sd*rng.NormFloat64() }},
	{"wave", estimator.Drift, false, func(y, _, sd float64, k int, _ *rand.Rand) float64 { return y + 6*sd*math.Sin(float64(k)/50) }},
}

func firstRow(net estimator.Network, sensor int) int {
	return estimator.Network{Sensors: net.Sensors[:sensor]}.Rows()
}

// checkable picks a sensor whose first row the others predict better than it reads, even
// if one of them is missing. With fewer, a fault shows but nothing tells whose it is.
func checkable(t testing.TB, net estimator.Network, seed uint64) (sensor int, found bool) {
	predicted := func(i, without int) bool {
		f, y := central(t, net), make([]float64, net.Rows())
		for _, sensor := range []int{i, without} {
			floats.AddConst(math.NaN(), rowsOf(net, y, sensor))
		}
		for range 100 {
			f.Step(y, nil)
		}
		c := net.Sensors[i].C.RawRowView(0)
		return floats.Dot(c, times(f.Covariance(), c)) < net.Sensors[i].R.At(0, 0)
	}
	for _, i := range seeded(seed).Perm(len(net.Sensors)) {
		found = net.Sensors[i].Rows() > 0
		for without := 0; found && without < len(net.Sensors) && net.Sensors[i].H == nil; without++ {
			found = predicted(i, without)
		}
		if found {
			return i, true
		}
	}
	return 0, false
}

// cases calls run for each draw of the named networks, and for random ones.
func cases(t *testing.T, named map[string]estimator.Network, run func(name string, net estimator.Network, seed uint64)) {
	for name, net := range named {
		for seed := range *draws {
			run(name, net, *firstDraw+seed)
		}
	}
	for seed, left := *firstDraw, 5**draws; left > 0; seed++ {
		net, _ := netgen.Any(seed)
		if _, found := checkable(t, net, seed); found && net.States() <= 12 && bounded(t, net, seed) {
			run("random", net, seed)
			left--
		}
	}
}

// bounded reports whether a plant stays where float64 can show its noise.
func bounded(t testing.TB, net estimator.Network, seed uint64) bool {
	world := newSimulation(t, net, seed)
	for range 1500 {
		if world.Step() != nil || floats.Norm(world.X, 2) > 1e8 {
			return false
		}
	}
	return true
}

// ratios collects figures, and reports their mean and the worst.
type ratios map[string][]float64

func (r ratios) add(name string, v float64) { r[name] = append(r[name], v) }

func (r ratios) mean(name string) float64 { return floats.Sum(r[name]) / float64(len(r[name])) }

func (r ratios) log(t *testing.T) {
	for _, name := range slices.Sorted(maps.Keys(r)) {
		t.Logf("%-32s mean %.3f, from %.3f to %.3f, of %d", name, r.mean(name), slices.Min(r[name]), slices.Max(r[name]), len(r[name]))
	}
}

const onset, repaired, ended = 300, 900, 1200

// wantNamed plays a fault, and checks who is named when. It returns the score during the fault.
func wantNamed(t *testing.T, name string, net estimator.Network, bad recording, sensors []int, abrupt bool, found ratios) score {
	named, final := 0, 0
	s := bad.play(t, net, estimator.WindowOptions{}, onset+50, repaired, func(k int, w *fed) {
		h := w.Health()
		final = len(h.Faulty)
		for _, f := range h.Faulty {
			if !slices.Contains(sensors, f.Sensor) || k < onset {
				t.Fatalf("%s, tick %d: %+v is named, want %v", name, k, f, sensors)
			}
			if f.Sensor == sensors[0] && named == 0 {
				named = k - onset
			}
		}
	})
	if named == 0 || abrupt && named > 40 || final > 0 {
		t.Errorf("%s: named after %d ticks, and %d are named at the end", name, named, final)
	}
	if abrupt {
		found.add("ticks to name an abrupt fault", float64(named))
	}
	return s
}

func (r recording) withFault(net estimator.Network, sensor int, read badReading, seed uint64) recording {
	row, rng := firstRow(net, sensor), seeded(seed)
	first, sd := r.y[onset][row], math.Sqrt(net.Sensors[sensor].R.At(0, 0))
	return r.edited(func(k int, y []float64) {
		if k >= onset && k < repaired {
			y[row] = read(y[row], first, sd, k-onset, rng)
		}
	})
}

// told is the score of a plain filter that drops the sensors while they are bad.
func (r recording) told(t testing.TB, net estimator.Network, sensors ...int) score {
	return r.edited(func(k int, y []float64) {
		for _, i := range sensors {
			for row := range net.Sensors[i].Rows() {
				if k >= onset && k < repaired {
					y[firstRow(net, i)+row] = math.NaN()
				}
			}
		}
	}).play(t, net, estimator.WindowOptions{NoAudit: true}, onset+50, repaired, nil)
}

func TestABadSensorIsNamedAndDoesNoHarm(t *testing.T) {
	found := ratios{}
	named := map[string]estimator.Network{"track9": load(t, "track9").Network, "ranges": load(t, "ranges").Network, "thermometers": thermometers(t, 5)}
	cases(t, named, func(kind string, net estimator.Network, seed uint64) {
		sensor, _ := checkable(t, net, seed)
		if net.Rows() == net.Sensors[sensor].Rows() {
			t.Logf("%s %d has only one sensor, and so no other to check it", kind, seed)
			return
		}
		healthy := record(t, net, seed, ended)
		compare := func(fault string, bad recording, abrupt bool, sensors ...int) {
			name := fmt.Sprintf("%s %d, %s in %v", kind, seed, fault, sensors)
			t.Run(name, func(t *testing.T) {
				got, told := wantNamed(t, name, net, bad, sensors, abrupt, found), healthy.told(t, net, sensors...)
				found.add(kind+", "+fault+" ÷ told", got.squared/told.squared)
				found.add(kind+" ÷ variance", got.squared/got.variance)
				if !(got.squared <= 1.2*told.squared && got.squared <= 1.5*got.variance) {
					t.Errorf("%.2f times the told filter's error, and %.2f times the variance", got.squared/told.squared, got.squared/got.variance)
				}
			})
		}
		for _, f := range faults {
			compare(f.name, healthy.withFault(net, sensor, f.read, seed), f.abrupt, sensor)
		}
		if second := (sensor + 2) % len(net.Sensors); kind != "random" {
			compare("two", healthy.withFault(net, sensor, faults[0].read, seed).withFault(net, second, faults[1].read, seed), true, sensor, second)
		}
	})
	found.log(t)
}

func TestAFaultHasItsKindAndSize(t *testing.T) {
	net := thermometers(t, 5)
	healthy := record(t, net, 1, repaired)
	for i, size := range []float64{0.6, 1.2, healthy.y[onset][3], 1} {
		healthy.withFault(net, 3, faults[i].read, 1).play(t, net, estimator.WindowOptions{}, 0, 0, func(k int, w *fed) {
			if h := w.Health(); k == repaired-1 && (!w.healthy() || len(h.Faulty) != 1 || h.Faulty[0].Kind != faults[i].kind || math.Abs(h.Faulty[0].Size/size-1) > 0.3) {
				t.Errorf("%s of %.3g: %+v", faults[i].name, size, h)
			}
		})
	}
}

func TestHealthySensorsAreNotNamed(t *testing.T) {
	for name, net := range map[string]estimator.Network{"track9": load(t, "track9").Network, "thermometers": thermometers(t, 5)} {
		world, w := newSimulation(t, net, *firstDraw), newFed(t, net, estimator.WindowOptions{})
		namings, doubtful, before := 0, 0, 0
		for range *healthyTicks {
			y := world.next()
			for i := 0; i < len(y); i += 2 {
				sd := math.Sqrt(net.Sensors[i].R.At(0, 0))
				y[i] = sd * math.Round(y[i]/sd)
			}
			w.step(y...)
			h := w.Health()
			if namings, before = namings+max(len(h.Faulty)-before, 0), len(h.Faulty); w.tick > 10 && (!w.healthy() || h.Mistuned != nil) {
				doubtful++
			}
		}
		t.Logf("%s: %d sensors named, and %d ticks in doubt, in %d", name, namings, doubtful, w.tick)
		if namings > *healthyTicks/1e6 || doubtful > *healthyTicks/2000 {
			t.Fail()
		}
	}
}

func TestARealJumpIsBlamedOnNoSensor(t *testing.T) {
	for _, net := range []estimator.Network{load(t, "track9").Network, thermometers(t, 1), thermometers(t, 2), thermometers(t, 5)} {
		for _, size := range []float64{3, 8, 100, 1e6} {
			world, w := newSimulation(t, net, 1), newFed(t, net, estimator.WindowOptions{})
			for k := range 200 {
				if k == 100 {
					world.X[0] += size * math.Sqrt(net.Sensors[0].R.At(0, 0))
				}
				w.step(world.next()...)
				if h := w.Health(); h.Faulty != nil || k > 120 && !w.healthy() {
					t.Fatalf("%d sensors, a jump of %v sd, tick %d: %+v", len(net.Sensors), size, k, h)
				}
				if k > 110 || k > 101 && size > 3 && w.healthy() {
					w.wantClose(t, 0, world.X[0], math.Inf(1))
				}
			}
		}
	}
}

// With so loose a model, nothing shows which of two thermometers is the one that drifts.
func TestTwoSensorsThatPartAreNotTrusted(t *testing.T) {
	net := thermometers(t, 2)
	for seed := *firstDraw; seed < *firstDraw+8**draws; seed++ {
		bad := record(t, net, seed, repaired).withFault(net, int(seed%2), faults[1].read, seed)
		bad.play(t, net, estimator.WindowOptions{}, 0, 0, func(k int, w *fed) {
			off, sd := math.Abs(w.Estimate()[0]-bad.truth[k][0]), math.Sqrt(w.Variance()[0])
			if off > 7*sd || k > onset+400 && w.healthy() && off > 4*sd {
				t.Fatalf("seed %d, tick %d: %.2f off with sd %.2f, and %+v", seed, k, off, sd, w.Health())
			}
		})
	}
}

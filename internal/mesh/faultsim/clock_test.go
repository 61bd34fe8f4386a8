package faultsim

import (
	"math"
	"slices"
	"testing"
	"time"

	"gonum.org/v1/gonum/floats"

	"github.com/kalmesh/kalmesh/internal/model/plantsim"
	"github.com/kalmesh/kalmesh/pkg/scenario"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// calmRooms starts the example's three thermometers, each on a clock of its own that
// drifts by a percent. They send no k.
func calmRooms(t *testing.T, seed uint64, period time.Duration) *simulation {
	t.Helper()
	sc, err := scenario.Load("../../../examples/rooms.yaml")
	if err != nil {
		t.Fatal(err)
	}
	s, count := newSimulation(seed, period, Options{}), len(sc.Network.Sensors)
	s.network = &testNetwork{net: sc.Network, listed: count}
	if s.network.model, err = plantsim.NewModel(sc.Network, nil); err != nil {
		t.Fatal(err)
	}
	s.faults, s.devices, s.calmSince = faultProfile{cut: uncut(count)}, regularDevices(count), 1
	s.devices.wall = true
	for i := range s.devices.list {
		d := &s.devices.list[i]
		d.interval, d.next, d.lasting = 0.99+0.01*float64(i), s.random.devices.Float64()*0.9, true
	}
	s.launch(false, false)
	return s
}

func everySensor(int, int64) bool { return true }

func TestAClockThatIsSetOrAMachineThatSleepsHeals(t *testing.T) {
	const before, settling, judged, away = 30, 75, 150, 10 * time.Second
	for name, fault := range map[string]func(p *process){
		"suspended": func(p *process) { p.suspend(away) },
		"set ahead": func(p *process) { p.skew = away; p.after(away, func() { p.skew = 0 }) },
		"set back":  func(p *process) { p.skew = -away; p.after(away, func() { p.skew = 0 }) },
	} {
		var squared, variance, reference, ok, count float64
		for seed := range uint64(3) {
			s := calmRooms(t, seed, period)
			for tick := 1; tick <= before+settling+judged; tick++ {
				if tick == before {
					fault(s.processes[seed])
				}
				if s.playTick(); tick <= before+settling {
					continue
				}
				// The last tick may end just after the simulation's step does.
				k := s.processes[0].plantTick(s.processes[0].last.K)
				central := math.Pow(floats.Distance(s.kalman(k, everySensor), s.history[k].x, 2), 2)
				for _, p := range s.processes {
					if p.plantTick(p.last.K) != k || k < s.plant.Tick-1 {
						t.Fatalf("%s: %s is at tick %d of %d", name, p.id(), p.plantTick(p.last.K), s.plant.Tick)
					}
					squared += math.Pow(floats.Distance(p.last.X, s.history[k].x, 2), 2)
					variance, reference, count = variance+floats.Sum(p.last.Var), reference+central, count+1
					if p.last.Status == wire.OK {
						ok++
					}
				}
			}
		}
		t.Logf("%s: %.2f × the reference's error, %.2f × the variance, %.0f%% ok", name, squared/reference, squared/variance, 100*ok/count)
		if !(squared < 1.3*reference && squared < 1.4*variance && squared > 0.7*variance && ok >= 0.95*count) {
			t.Errorf("%s: want at most 1.3 × the reference, 0.7 to 1.4 × the variance, and 95%% ok", name)
		}
	}
}

func TestAtFiveMinutesTheFirstEstimateHoldsTheFirstReading(t *testing.T) {
	for seed := range uint64(5) {
		s := calmRooms(t, seed, 5*time.Minute)
		g, firstOK := s.graph(), make([]int64, len(s.processes))
		for k := int64(1); k <= 3; k++ {
			s.publishTick()
			s.runUntil(s.now.Add(s.period + time.Second))
			for i, p := range s.processes {
				if p.plantTick(p.last.K) != k {
					t.Fatalf("a second after tick %d, %s has published %+v", k, p.id(), p.last)
				}
				if p.last.Status == wire.OK && firstOK[i] == 0 {
					firstOK[i] = k
				}
				hops := g.Search(i).Hops
				want := s.kalmanFrom(nil, 1, func(sensor int, _ int64) bool { return hops[sensor] <= 1 })
				if k == 1 && floats.Distance(p.last.X, want, 2) > 1e-9 {
					t.Errorf("the first estimate of %s is %v, want %v", p.id(), p.last.X, want)
				}
			}
		}
		if t.Logf("ok from ticks %v", firstOK); slices.Contains(firstOK, 0) {
			t.Errorf("seed %d: not every node is ok within three ticks", seed)
		}
	}
}

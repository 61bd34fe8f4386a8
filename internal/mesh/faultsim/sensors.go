package faultsim

import (
	"math"
	"time"

	"github.com/kalmesh/kalmesh/internal/model/plantsim"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// sensorProfile is the rates at which readings go bad and the state jumps.
type sensorProfile struct {
	spikes, bursts float64 // per reading
	faults, jumps  float64 // per tick
}

func pickSensorFaults(random stream) sensorProfile {
	return sensorProfile{spikes: random.maybe(0.02), bursts: random.maybe(0.004), faults: random.maybe(0.03), jumps: random.maybe(0.01)}
}

// instrument is the part of a device that measures.
type instrument struct {
	probe  plantsim.Probe
	defect *plantsim.Defect
	fault  plantsim.Fault
	onset  int64
	wild   float64 // the error of a spike or a burst
	erred  bool    // it has given a bad reading
	burst  int     // how many more readings have it
}

func (in *instrument) deviation() float64 { return math.Sqrt(in.probe.R.At(0, 0)) }

// flaw is what is wrong with a reading.
type flaw int

const (
	healthy flaw = iota
	wild         // it is a spike, or part of a burst
	faulty       // its sensor has a fault that lasts
)

// measure takes a reading.
func (s *simulation) measure(in *instrument) (y []float64, f flaw) {
	const longestBurst = 6
	random := s.random.sensors
	y = s.plant.Read(in.probe)
	in.defect.Spoil(y, s.plant.Tick)
	if spike, burst := random.chance(s.sensors.spikes), random.chance(s.sensors.bursts); in.burst == 0 && (spike || burst) {
		in.wild, in.burst = random.sign()*random.scale(5, 1e4)*in.deviation(), 1
		if burst {
			in.burst = 2 + random.IntN(longestBurst-1)
		}
		s.Log.Info("FAULT: wild readings", "node", in.probe.ID, "count", in.burst, "by", in.wild, "tick", s.plant.Tick)
	}
	if in.burst > 0 {
		in.burst--
		y[0], f = y[0]+in.wild, wild
	}
	if in.fault.Kind != "" {
		f = faulty
	}
	in.erred = in.erred || f != healthy
	return y, f
}

// strikeSensors may spoil a sensor, or have the state jump. One sensor is faulty at a
// time: in a part of three, two that lie could outvote the third.
func (s *simulation) strikeSensors() {
	random := s.random.sensors
	if random.chance(s.sensors.jumps) {
		s.jump(random.IntN(len(s.plant.X)), random.sign()*random.scale(10, min(s.network.farthest, 1e3)))
	}
	in := &s.processes[random.IntN(len(s.processes))].instrument
	if !random.chance(s.sensors.faults) || in.probe.Rows() == 0 || s.spoiled != nil {
		return
	}
	size := random.sign() * in.deviation()
	s.spoil(in, []plantsim.Fault{
		{Kind: estimator.Stuck},
		{Kind: estimator.Offset, By: size * random.scale(3, 100)},
		{Kind: estimator.Drift, By: size * random.scale(0.01, 1)},
		{Kind: estimator.Noisy, By: random.scale(3, 30)},
	}[random.IntN(4)])
	s.after(time.Duration(random.scale(20, 200)*float64(s.period)), s.repair)
}

func (s *simulation) jump(state int, by float64) {
	s.Log.Info("FAULT: the state jumps", "state", state+1, "by", by, "tick", s.plant.Tick+1)
	s.plant.X[state] += by
	s.changes = append(s.changes, s.plant.Tick+1)
}

func (s *simulation) spoil(in *instrument, f plantsim.Fault) {
	s.Log.Info("FAULT: sensor", "node", in.probe.ID, "kind", f.Kind, "by", f.By, "tick", s.plant.Tick+1)
	in.fault, in.onset, s.spoiled = f, s.plant.Tick+1, in
	in.defect.Set(f, s.plant.Tick+1)
	s.changes = append(s.changes, s.plant.Tick+1)
}

func (s *simulation) repair() {
	if s.spoiled != nil {
		s.spoil(s.spoiled, plantsim.Fault{})
		s.spoiled = nil
	}
}

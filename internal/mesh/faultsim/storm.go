package faultsim

import (
	"time"
)

// faultProfile is the state of the links and machines.
type faultProfile struct {
	rates
	cut [][]bool // from, to
}

// rates are those of one storm.
type rates struct {
	loss, late, duplicates float64 // per message
	badDeliveries          float64 // per reading
	blows                  float64 // per tick: crashes, partitions and the like
	jitter                 time.Duration
	computing              time.Duration // the most that a background job takes
	slowness               time.Duration // of every link
}

func pickFaults(random stream, nodes int) faultProfile {
	periods := func(count float64) time.Duration { return time.Duration(count * float64(period)) }
	return faultProfile{cut: uncut(nodes), rates: rates{
		loss: random.maybe(0.35), late: random.maybe(0.1), duplicates: random.maybe(0.2), badDeliveries: random.maybe(0.1), blows: random.maybe(0.05),
		jitter: periods(random.maybe(0.3)), computing: periods(random.scale(0.05, 20)), slowness: periods(max(20*random.Float64()-17, 0)),
	}}
}

func uncut(nodes int) [][]bool {
	cut := make([][]bool, nodes)
	for from := range cut {
		cut[from] = make([]bool, nodes)
	}
	return cut
}

// delay reorders messages as well, since each draws its own.
func (s *simulation) delay() time.Duration {
	random := s.random.messages
	delay := 100*time.Microsecond + s.faults.slowness + random.within(s.faults.jitter)
	if random.chance(s.faults.late) {
		delay += random.within(4 * s.period)
	}
	return delay
}

// strike may deal one blow.
func (s *simulation) strike() {
	random := s.random.blows
	if !random.chance(s.faults.blows) {
		return
	}
	p := s.processes[random.IntN(len(s.processes))]
	duration := time.Duration(random.scale(1, 150) * float64(s.period))
	note := func(fault string) {
		s.Log.Info("FAULT: "+fault, "node", p.id(), "ticks", int(duration/s.period), "tick", s.plant.Tick)
	}
	switch kind := random.IntN(20); {
	case p.node == nil:
		note("start")
		p.start()
	case kind < 6:
		note("crash")
		s.stop(p, kind < 2, duration)
	case s.devices.wall && (kind == 6 || kind >= 18):
		s.strikeClock(p, kind, duration, note)
	case kind < 7:
		note("stall the plant, and pause")
		p.pause(duration)
		s.after(duration*3/4, func() { s.stalledUntil = s.now.Add(duration/4 + 4*s.period) })
	case kind < 9:
		note("pause")
		p.pause(duration)
	case kind < 13:
		note("partition")
		side := random.Uint64() | 1<<p.index
		s.sever(duration, func(from, to int) bool { return side>>from&1 != side>>to&1 })
	case kind < 16:
		other, oneWay := random.IntN(len(s.processes)), random.chance(0.5)
		note("cut link to " + s.processes[other].id())
		s.sever(duration, func(from, to int) bool {
			return from == p.index && to == other || !oneWay && from == other && to == p.index
		})
	case kind < 19:
		note("mute device")
		p.muteUntil = s.now.Add(duration)
	default:
		note("restart plant")
		s.restartPlant()
	}
}

// strikeClock deals a blow that only the wall clock can feel.
func (s *simulation) strikeClock(p *process, kind int, duration time.Duration, note func(string)) {
	switch kind {
	case 6:
		note("suspend")
		p.suspend(duration)
	case 18:
		note("stall the gateway")
		s.stalledUntil = s.now.Add(duration / 4)
	default:
		step := time.Duration(s.random.blows.sign()) * (duration + 2*s.period)
		note("step the clock by " + step.String())
		p.skew += step
		s.after(s.random.blows.within(100*s.period), func() {
			if s.calmSince == 0 {
				p.skew -= step
			}
		})
	}
}

func (s *simulation) stop(p *process, politely bool, duration time.Duration) {
	if politely {
		p.node.Leave()
	}
	s.result.Formations += p.node.Counters().Formations
	p.node = nil
	if s.random.blows.chance(0.8) {
		s.after(duration, func() {
			if p.node == nil && s.calmSince == 0 {
				s.Log.Info("FAULT: restart", "node", p.id(), "tick", s.plant.Tick)
				p.start()
			}
		})
	}
}

func (s *simulation) sever(duration time.Duration, cuts func(from, to int) bool) {
	set := func(cut bool) {
		for from, row := range s.faults.cut {
			for to := range row {
				if cuts(from, to) && s.calmSince == 0 {
					row[to] = cut
				}
			}
		}
	}
	set(true)
	s.after(duration, func() { set(false) })
}

// calm ends the storm. Half the time, what is down or cut stays so.
func (s *simulation) calm() {
	heal := s.random.blows.chance(0.5)
	s.Log.Info("CALM", "heal", heal, "tick", s.plant.Tick)
	s.calmSince = s.plant.Tick + 1
	s.faults = faultProfile{rates{computing: s.faults.computing}, s.faults.cut}
	s.sensors = sensorProfile{}
	s.repair()
	s.stalledUntil = s.now
	for _, p := range s.processes {
		p.muteUntil, p.skew, p.instrument.burst = s.now, 0, 0
		if heal {
			clear(s.faults.cut[p.index])
			if p.node == nil {
				p.start()
			}
		}
	}
}

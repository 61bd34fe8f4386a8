package faultsim

import (
	"slices"
	"testing"
	"time"
)

// savedStorm is the faults that once made a seed fail, written out so that they do not
// depend on what a seed draws. Each is played with several seeds for the noise and the
// fate of the messages.
type savedStorm struct {
	name, network string
	ticks         int
	rates         rates
	farStart      float64
	unlisted      bool
	devices       func(*deviceProfile) // changes regular ones
	script        script
}

// script has what happens before each tick.
type script map[int]func(*simulation)

func (s *simulation) crash(ids ...string) {
	for _, id := range ids {
		s.process(id).node = nil
	}
}

// spike adds an error to a device's next reading.
func (s *simulation) spike(id string, by float64) {
	in := &s.process(id).instrument
	in.wild, in.burst = by, 1
}

// cutOff loses the messages between one node and some others, or else all others.
func (s *simulation) cutOff(id string, ticks int, from ...string) {
	cuts := func(a, b int) bool {
		return s.processes[a].id() == id && (from == nil || slices.Contains(from, s.processes[b].id()))
	}
	s.sever(time.Duration(ticks)*s.period, func(a, b int) bool { return cuts(a, b) || cuts(b, a) })
}

// ownTime has the devices read at these intervals, and send t but no k.
func ownTime(intervals ...float64) func(*deviceProfile) {
	return func(p *deviceProfile) {
		p.wall = true
		for i, interval := range intervals {
			d := &p.list[i]
			d.interval, d.next, d.timed, d.lasting = interval, interval/2, true, true
		}
	}
}

func polled(p *deviceProfile) {
	for i := range p.list {
		d := &p.list[i]
		d.interval, d.next, d.lasting = float64(len(p.list)), float64(i), true
	}
}

// Any numbers are those of the seeds in the simulator of the second release.
var savedStorms = []savedStorm{
	{
		name: "a readout is fitted late", network: "track9, diffuse prior", ticks: 60,
		rates: rates{computing: 3 * period},
	},
	{
		name: "12640: the paper's gain cannot bear the late messages", network: "cart, paper's tuning, full form", ticks: 150,
		rates: rates{late: 0.5},
	},
	{
		name: "the paper's gain loses a third of its messages", network: "cart, paper's tuning, full form", ticks: 60,
		rates: rates{loss: 0.34},
	},
	{
		name: "the paper's gain loses a seventh of its messages", network: "cart, paper's tuning, full form", ticks: 60,
		rates: rates{loss: 0.14},
	},
	{
		name: "a prior is too far off to be right, and too near to give an outlier", network: "ranges and a bearing", ticks: 40,
		rates: rates{loss: 0.3}, farStart: 12,
	},
	{
		name: "a clock is set back by about the delay of its links", network: "cart", ticks: 90,
		rates: rates{late: 0.1, slowness: 455 * time.Millisecond}, devices: ownTime(1, 1, 1, 1, 1, 1),
		script: script{
			1:  func(s *simulation) { s.plant.X[1] = 6 },
			40: func(s *simulation) { s.process("e").skew = -650 * time.Millisecond },
		},
	},
	{
		name: "103450: the first readings of a state are wild, after a far start", network: "track9", ticks: 20,
		rates: rates{loss: 0.11, slowness: 487 * time.Millisecond}, farStart: 140,
		devices: ownTime(0.25, 5, 5, 0.25, 0.25, 1, 1, 1, 0.25, 1),
		script:  script{1: func(s *simulation) { s.spike("s4", 3.7e17); s.spike("s7", 9.7e20) }},
	},
	{
		name: "103979: a wild first reading spreads by covariance intersection", network: "cart, paper's tuning, full form", ticks: 90,
		rates: rates{loss: 0.3, late: 0.06, jitter: 40 * time.Millisecond, computing: 5 * period}, devices: polled,
		script: script{
			2:  func(s *simulation) { s.spike("c", 2.9e7) },
			40: func(s *simulation) { s.cutOff("b", 59) },
			58: func(s *simulation) { s.process("d").muteUntil = s.now.Add(21 * period) },
		},
	},
	{
		name: "213961: a relay hears only of the state that did not start far", network: "heated, with an input that is held", ticks: 40,
		rates: rates{late: 0.06, jitter: 18 * time.Millisecond}, farStart: 45_000, unlisted: true,
		script: script{
			1:  func(s *simulation) { s.crash("c", "d") },
			20: func(s *simulation) { s.process("c").start() },
		},
	},
	{
		name: "224594: the links are too slow for three rounds", network: "cart, three rounds", ticks: 300,
		rates: rates{loss: 0.23, late: 0.09, jitter: 22 * time.Millisecond, slowness: 72 * time.Millisecond},
	},
	{
		name: "315711: a relay's last neighbour is not ok", network: "cart, paper's tuning, full form", ticks: 120,
		rates: rates{loss: 0.33, late: 0.09},
		script: script{
			40: func(s *simulation) { s.crash("d") },
			80: func(s *simulation) { s.cutOff("c", 100, "b") },
		},
	},
	{
		name: "318245: a relay has had no reading since a far start", network: "balanced, with an input", ticks: 12,
		rates: rates{loss: 0.6}, farStart: 100, devices: ownTime(1, 0.25, 5, 0.25, 1, 1),
	},
	{
		name: "319008: a node that has just skipped ahead hears only one that is far behind", network: "cart", ticks: 100,
		script: script{
			3:  func(s *simulation) { s.process("c").pause(90 * period) },
			5:  func(s *simulation) { s.restartPlant() },
			10: func(s *simulation) { s.cutOff("relay", 78, "d") },
			89: func(s *simulation) { s.cutOff("relay", 62, "d") },
		},
	},
	{
		name: "a relay skips ahead, and then a neighbour wakes from a long pause", network: "cart", ticks: 100,
		rates: rates{jitter: 40 * time.Millisecond},
		script: script{
			5:  func(s *simulation) { s.process("c").pause(83 * period); s.cutOff("relay", 78, "d") },
			84: func(s *simulation) { s.cutOff("relay", 62, "d") },
		},
	},
	{
		name: "327042: a relay restarts from a prior that is far off", network: "heated, with an input that is held", ticks: 50,
		rates: rates{loss: 0.33}, farStart: 4860, unlisted: true, devices: func(p *deviceProfile) { p.list[3].interval = 2 },
		script: script{
			1:  func(s *simulation) { s.cutOff("c", 42, "b", "d") },
			3:  func(s *simulation) { s.crash("relay") },
			28: func(s *simulation) { s.process("relay").start(); s.cutOff("relay", 14, "d") },
		},
	},
	{
		name: "502462: a node whose clock is ahead is cut off", network: "damped swing", ticks: 60,
		farStart: 5000, devices: ownTime(1, 5, 0.25, 5, 1, 5),
		script: script{
			20: func(s *simulation) { s.process("e").skew = 1760 * time.Millisecond },
			32: func(s *simulation) { s.cutOff("e", 36) },
		},
	},
}

func (saved *savedStorm) prepare(seed uint64, opt Options) *simulation {
	s := newSimulation(seed, period, opt)
	s.network = networks()[slices.IndexFunc(networks(), func(n *testNetwork) bool { return n.name == saved.network })]
	nodes := len(s.network.net.Sensors)
	s.faults, s.devices = faultProfile{saved.rates, uncut(nodes)}, regularDevices(nodes)
	if s.devices.farStart = saved.farStart; saved.devices != nil {
		saved.devices(&s.devices)
	}
	return s
}

func (saved *savedStorm) play(seed uint64, opt Options) (Result, error) {
	s := saved.prepare(seed, opt)
	return s.report(func() {
		s.launch(saved.unlisted, false)
		for tick := 1; tick <= saved.ticks; tick++ {
			if happen := saved.script[tick]; happen != nil {
				happen(s)
			}
			s.playTick()
		}
	})
}

func TestSavedStorms(t *testing.T) {
	for _, saved := range savedStorms {
		t.Run(saved.name, func(t *testing.T) {
			count := max(*seeds*4/uint64(saved.ticks), 1) // short ones get more tries
			from, to, opt := *first, *first+count, Options{}
			if *replay >= 0 {
				from, to, opt = uint64(*replay), uint64(*replay)+1, replayOptions()
			}
			var total Result
			for seed := from; seed < to; seed++ {
				r, err := saved.play(seed, opt)
				if total.add(r); err != nil {
					t.Error(err)
				}
			}
			t.Logf("%.0f of %.0f estimates are ok, with %.3g × their variance, and the worst with %.3g", total.OK, total.Estimates, total.Error/total.OK, total.Worst)
		})
	}
}

// These take a coincidence that a script seldom repeats.
func TestSeedsThatOnceFailed(t *testing.T) {
	wantSeedsToPass(t, Options{}, map[uint64]string{
		100418:    "a consensus goes on without a member, and then seeds the next",
		130706:    "a node is held up before its first tick",
		600425:    "a newcomer's prior is carried through inputs that nobody remembers",
		813334:    "an input changes while a node is paused",
		815775:    "a node skips the ticks of a long pause, and their inputs with them",
		300005448: "a node is alone when its clock is set ahead of its device's",
		310002968: "a relay restarts from a wrong checkpoint, and hears nobody",
		241313:    "a node replays many ticks alone; a neighbour's loss reaches another in a later round",
		300006197: "a node that is left alone remembers its loss for ever",
	})
}

func TestSeedsWithBadSensorsThatOnceFailed(t *testing.T) {
	wantSeedsToPass(t, Options{BadSensors: true}, map[uint64]string{
		700055: "a state jumps while no reading of it arrives",
		700097: "all of a relay's neighbours are in doubt after a jump",
		700148: "a relay is cut off during a jump",
		700355: "a sensor sticks on its third reading, and the audit has no budget left for a jump",
		710519: "an objection is withdrawn before it has reached the proposer",
		954078: "a bearing's offset is followed to a whole turn",
		710584: "a node is cut off for good while its neighbours are in doubt",
	})
}

func wantSeedsToPass(t *testing.T, opt Options, seeds map[uint64]string) {
	t.Helper()
	for seed, name := range seeds {
		if _, err := Run(seed, opt); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}

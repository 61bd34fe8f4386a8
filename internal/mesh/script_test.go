package mesh_test

import (
	"math"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/cockroachdb/datadriven"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/internal/mesh"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// TestScripts plays each file in testdata on real nodes, and compares what they say
// with the transcript in it. testdata/README.md lists the commands. With -rewrite it
// records the transcripts anew.
func TestScripts(t *testing.T) {
	datadriven.Walk(t, "testdata", func(t *testing.T, path string) {
		if !strings.HasSuffix(path, ".txt") {
			return
		}
		var s script
		datadriven.RunTest(t, path, func(t *testing.T, d *datadriven.TestData) string {
			s.t, s.TestData = t, d
			said := s.play()
			return s.transcript() + said
		})
	})
}

type script struct {
	t *testing.T
	*datadriven.TestData
	*rig
}

// words are the arguments without a value.
func (s *script) words() (list []string) {
	for _, arg := range s.CmdArgs {
		if len(arg.Vals) == 0 {
			list = append(list, arg.Key)
		}
	}
	return list
}

func (s *script) values(key string) []string {
	arg, _ := s.Arg(key)
	return arg.Vals
}

func (s *script) number(key string, otherwise float64) float64 {
	if values := s.values(key); len(values) > 0 {
		return must(strconv.ParseFloat(values[0], 64))
	}
	return otherwise
}

// named are the stations that the command names or, with none, all that run.
func (s *script) named() (list []*station) {
	for _, word := range s.words() {
		if at := slices.IndexFunc(s.stations, func(st *station) bool { return st.sensor.ID == word }); at >= 0 {
			list = append(list, s.stations[at])
		}
	}
	if list == nil {
		return slices.DeleteFunc(slices.Clone(s.stations), func(st *station) bool { return st.node == nil })
	}
	return list
}

func (s *script) play() string {
	switch s.Cmd {
	case "network":
		s.setUp()
	case "run", "stall":
		s.watching = s.HasArg("status")
		for range must(strconv.Atoi(s.words()[0])) {
			if s.Cmd == "run" {
				s.step()
			}
			s.pass()
		}
		if s.HasArg("quietly") {
			s.events = nil
		}
	case "restart-plant":
		s.newPlant()
	case "jump":
		s.plant.X[0] += s.number("by", 0)
	case "links":
		for _, from := range s.stations {
			for _, to := range s.stations {
				w := s.wire(from.sensor.ID, to.sensor.ID)
				w.delay, w.loss = time.Duration(s.number("delay", 0)*float64(period)), s.number("loss", 0)
			}
		}
	case "start":
		s.start()
	case "cut", "mend", "drop", "delay", "duplicate", "garble", "offer", "hint":
		s.harmWire()
	case "show", "counters", "check", "traffic":
		return s.inspect()
	default:
		for _, st := range s.named() {
			s.command(st)
		}
	}
	s.deliver()
	return ""
}

func (s *script) setUp() {
	s.rig = newRig(s.Input)
	s.lockStep, s.unfitted = s.HasArg("lock-step"), s.HasArg("unfitted")
	s.timeout = time.Duration(s.number("timeout", 0) * float64(period))
	if s.HasArg("devices") {
		s.run = 0
	}
	for _, st := range s.stations {
		st.device.noK = s.HasArg("no-k")
	}
	s.startAll(s.values("down")...)
}

func (s *script) start() {
	id, sc, life := s.words()[0], s.scenario, s.nextLife()
	if s.Input != "" {
		sc = parse(s.Input)
	}
	if s.HasArg("clock-behind") {
		life = 1
	}
	if !slices.ContainsFunc(s.stations, func(st *station) bool { return st.sensor.ID == id }) {
		s.stations = append(s.stations, &station{rig: s.rig, sensor: must(sc.Newcomer(id, "1", "1")), device: device{noK: s.stations[0].device.noK}})
	}
	s.named()[0].start(sc, s.values("neighbors"), life)
}

func (s *script) command(st *station) {
	d := &st.device
	switch s.Cmd {
	case "stop", "kill":
		if s.Cmd == "stop" {
			st.node.Leave()
		}
		st.node = nil
	case "pause", "resume":
		st.paused = s.Cmd == "pause"
	case "hold-jobs", "release-jobs":
		st.jobsHeld = s.Cmd == "hold-jobs"
	case "mute", "unmute":
		d.muted = s.Cmd == "mute"
	case "hold", "release":
		d.held = s.Cmd == "hold"
	case "device":
		*d = device{
			every: int(s.number("every", 1)), phase: int(s.number("phase", 0)), times: int(s.number("times", 1)),
			offset: int64(s.number("offset", 0)), bias: s.number("bias", 0), noK: s.HasArg("no-k"), timed: s.HasArg("timed"),
			noise: s.number("noise", 0), stuck: s.HasArg("stuck"), last: d.last,
		}
	case "set-clock":
		st.skew = time.Duration(s.number("by", 0) * float64(period))
	case "reading":
		m := wire.Measurement{K: int64(s.number("k", wire.NoTick)), T: s.number("t", 0), Run: s.run}
		for _, y := range s.values("y") {
			m.Y = append(m.Y, must(strconv.ParseFloat(y, 64)))
		}
		st.send(m)
	case "input":
		s.plant.U[0] = s.number("u", 0)
		m := wire.Input{K: int64(s.number("k", float64(s.plant.Tick+1))), U: []float64{s.plant.U[0]}, Run: s.run}
		if s.HasArg("unsent") {
			return
		}
		if d.noK {
			m.K = wire.NoTick
		}
		s.queue = append(s.queue, parcel{s.now, nil, st, func(n *mesh.Node) error { return n.Input(s.now, &m) }})
	default:
		s.Fatalf(s.t, "unknown command")
	}
}

func (s *script) harmWire() {
	from, to := s.words()[0], s.words()[1]
	w := s.wire(from, to)
	switch s.Cmd {
	case "cut":
		if w.dropped["all"] = 1; !s.HasArg("one-way") {
			s.wire(to, from).dropped["all"] = 1
		}
	case "mend":
		delete(s.wires, [2]string{from, to})
		delete(s.wires, [2]string{to, from})
	case "drop":
		w.dropped[s.words()[2]], w.epoch = int(s.number("count", math.MaxInt32)), uint64(s.number("epoch", 0))
		w.every = int64(s.number("every", 0))
	case "delay":
		w.delay = time.Duration(s.number("by", 0) * float64(period))
	case "duplicate":
		w.duplicate = true
	case "garble":
		w.garble = s.number("by", 0)
	case "offer":
		f := *s.formation
		f.Epoch, f.Proposer, f.ID = uint64(s.number("epoch", 0)), s.values("proposer")[0], uint32(s.number("id", 0))
		s.forge(&peer.Gossip{Formation: &f})
	case "hint":
		belief := peer.Belief{Tick: int64(s.number("k", 0)), X: []float64{s.number("x", 0)}, Covariance: []float64{s.number("var", 0)}}
		s.forge(&peer.Gossip{Hint: &peer.Hint{Belief: belief}})
	}
}

// forge sends gossip in the name of the first station named, to the second.
func (s *script) forge(g *peer.Gossip) {
	from, to := s.named()[0], s.named()[1]
	g.Header = peer.Header{Model: from.node.Model(), Run: uint32(s.number("run", float64(s.run))), Tick: s.plant.Tick}
	from.post(to, &wireFaults{}, func(n *mesh.Node) error { return n.Gossip(s.now, from.sensor.ID, g) })
}

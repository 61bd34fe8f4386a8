package mesh

import (
	"math"
	"slices"
	"time"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/internal/mesh/catalog"
	"github.com/kalmesh/kalmesh/internal/mesh/consensus"
	"github.com/kalmesh/kalmesh/internal/mesh/engine"
	"github.com/kalmesh/kalmesh/internal/mesh/membership"
	"github.com/kalmesh/kalmesh/internal/mesh/targets"
	"github.com/kalmesh/kalmesh/pkg/estimator"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

// Library is what the nodes of one process share: the scenario, and the designs
// made so far. It is safe for concurrent use.
type Library struct {
	Catalog *catalog.Catalog
	Designs *consensus.Cache

	opt      estimator.Options
	identity catalog.Identity
	model    uint32 // its fingerprint
	roster   *membership.Roster
	policy   *engine.Policy

	// From the scenario's file, if there is one.
	noAudit    bool
	states     []string
	outputs    []scenario.Output
	angles     []scenario.Angle
	inputs     []scenario.Input
	increments []bool // the inputs that are added up
	targets    *scenario.Targets
	forget     int64 // in ticks
}

// NewLibrary prepares for the nodes of a network, which may list no sensors. If
// the process runs every node, their readouts are fitted together.
func NewLibrary(net estimator.Network, opt estimator.Options, everyNode bool) *Library {
	opt.Rounds = max(opt.Rounds, 1)
	lib := &Library{Catalog: catalog.New(net), opt: opt}
	lib.identify(&scenario.Scenario{Network: net, Options: opt})
	lib.roster = membership.NewRoster(lib.Catalog.Plan())
	lib.Designs = consensus.NewCache(lib.Catalog, opt, lib.roster.First(), everyNode)
	lib.policy = engine.NewPolicy(lib.Catalog, opt, lib.roster.First(), lib.Designs)
	return lib
}

// LibraryFor is NewLibrary with all that a scenario says beyond its network and options.
func LibraryFor(sc *scenario.Scenario, everyNode bool) *Library {
	opt := sc.Options
	if sc.Targets != nil {
		opt.Method = estimator.MethodForward
	}
	lib := NewLibrary(sc.Network, opt, everyNode)
	if lib.targets = sc.Targets; sc.Targets != nil {
		lib.forget = forgetTicks(sc)
	}
	lib.identify(sc)
	lib.noAudit, lib.states, lib.outputs, lib.angles = sc.NoAudit, sc.States, sc.Outputs, sc.Angles
	lib.inputs = sc.Inputs
	for _, in := range sc.Inputs {
		lib.increments = append(lib.increments, in.Sum)
	}
	lib.policy.ReportedNoise = len(sc.Reported) > 0
	return lib
}

// wrapAngles brings the states that are angles within half a turn of 0. If there are
// any, the result is in the given memory.
func (lib *Library) wrapAngles(memory *[]float64, x []float64) []float64 {
	if len(lib.angles) == 0 {
		return x
	}
	*memory = append((*memory)[:0], x...)
	for _, a := range lib.angles {
		(*memory)[a.State] = math.Remainder(x[a.State], a.Turn)
	}
	return *memory
}

// Choice is how a network starts, and why.
type Choice = engine.Choice

// Choice is that for the scenario as it is written.
func (lib *Library) Choice() Choice { return lib.worded(lib.policy.Choice()) }

func (lib *Library) worded(choice Choice) Choice {
	if lib.targets != nil {
		choice.Reason = targets.Reason
	}
	return choice
}

// Glance is the Choice, if it takes no design to make it.
func (lib *Library) Glance() (_ Choice, decided bool) {
	choice, decided := lib.policy.Glance()
	return lib.worded(choice), decided
}

// Design returns the consensus design of the scenario as it is written, whichever
// method runs.
func (lib *Library) Design() (*estimator.Design, error) {
	d := lib.Designs.Find(lib.roster.First(), nil)
	d.Build()
	return d.Design, d.Err
}

// Drawback says why a Design that exists would not be run, or is empty.
func (lib *Library) Drawback() string { return lib.Designs.Find(lib.roster.First(), nil).Drawback() }

// Fingerprint is that of a network that has no file.
func Fingerprint(net estimator.Network, opt estimator.Options) uint32 {
	return Identify(&scenario.Scenario{Network: net, Options: opt}).Fingerprint()
}

// Window is the number of ticks for which a reading can still be used. It covers a
// crossing of the network with repeats, and a gateway's backlog.
func (lib *Library) Window(period time.Duration) int64 {
	const least, leastForTargets, most, backlog = 64, 24, 512, 10 * time.Second
	ticks := least + 2*int64(lib.roster.First().Hops)
	if lib.targets != nil {
		ticks -= least - leastForTargets // each target holds every tick of it
	}
	if period > 0 {
		ticks = max(ticks, int64(backlog/period))
	}
	return min(ticks, most)
}

// past is how many ticks of its own readings a node keeps. A formation takes up to a
// tick per hop to arrive, and is then replayed from its seed.
func (lib *Library) past(period time.Duration) int64 {
	const delays, mostHops = 48, 1024
	return max(lib.Window(period), delays+int64(min(len(lib.roster.First().Members), mostHops)))
}

// ForwardBytes is the most that a node sends on a tick when every sensor reads and
// no message is lost: each reading of the network, once.
func ForwardBytes(net estimator.Network) int {
	d := peer.Delta{
		Header: peer.Header{Model: math.MaxUint32, Run: math.MaxUint32, Tick: math.MaxUint16}, Formation: math.MaxUint32, Digest: math.MaxUint32,
		Forward: peer.Forward{Session: math.MaxUint32, Listing: math.MaxUint32, Uncertainty: math.MaxUint16},
	}
	for i, neighbors := range net.Neighbors() {
		if rows := net.Sensors[i].Rows(); rows > 0 {
			y := slices.Repeat([]float64{math.Pi}, rows) // a value with no short form
			d.Forward.Readings = d.Forward.Readings.Append(peer.Reading{Sensor: uint32(i), Listed: true, Count: 1, Revision: 1, Y: y})
		}
		for len(d.Forward.Acks) < len(neighbors) {
			d.Forward.Acks = append(d.Forward.Acks, math.MaxUint64)
		}
	}
	var codec peer.Codec
	return len(codec.EncodeDelta(&d))
}

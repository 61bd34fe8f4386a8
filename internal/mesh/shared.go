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

// Shared is what the nodes of one process share: the scenario, and the designs
// made so far. It is safe for concurrent use.
type Shared struct {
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

// NewShared prepares for the nodes of a network, which may list no sensors. If
// the process runs every node, their readouts are fitted together.
func NewShared(net estimator.Network, opt estimator.Options, everyNode bool) *Shared {
	opt.Rounds = max(opt.Rounds, 1)
	shared := &Shared{Catalog: catalog.New(net), opt: opt}
	shared.identify(&scenario.Scenario{Network: net, Options: opt})
	shared.roster = membership.NewRoster(shared.Catalog.Plan())
	shared.Designs = consensus.NewCache(shared.Catalog, opt, shared.roster.First(), everyNode)
	shared.policy = engine.NewPolicy(shared.Catalog, opt, shared.roster.First(), shared.Designs)
	return shared
}

// SharedFor is NewShared with all that a scenario says beyond its network and options.
func SharedFor(sc *scenario.Scenario, everyNode bool) *Shared {
	opt := sc.Options
	if sc.Targets != nil {
		opt.Method = estimator.MethodForward
	}
	shared := NewShared(sc.Network, opt, everyNode)
	if shared.targets = sc.Targets; sc.Targets != nil {
		shared.forget = forgetTicks(sc)
	}
	shared.identify(sc)
	shared.noAudit, shared.states, shared.outputs, shared.angles = sc.NoAudit, sc.States, sc.Outputs, sc.Angles
	shared.inputs = sc.Inputs
	for _, in := range sc.Inputs {
		shared.increments = append(shared.increments, in.Sum)
	}
	shared.policy.ReportedNoise = len(sc.Reported) > 0
	return shared
}

// wrapAngles brings the states that are angles within half a turn of 0. If there are
// any, the result is in the given memory.
func (shared *Shared) wrapAngles(memory *[]float64, x []float64) []float64 {
	if len(shared.angles) == 0 {
		return x
	}
	*memory = append((*memory)[:0], x...)
	for _, a := range shared.angles {
		(*memory)[a.State] = math.Remainder(x[a.State], a.Turn)
	}
	return *memory
}

// Choice is how a network starts, and why.
type Choice = engine.Choice

// Choice is that for the scenario as it is written.
func (shared *Shared) Choice() Choice { return shared.worded(shared.policy.Choice()) }

func (shared *Shared) worded(choice Choice) Choice {
	if shared.targets != nil {
		choice.Reason = targets.Reason
	}
	return choice
}

// Glance is the Choice, if it takes no design to make it.
func (shared *Shared) Glance() (_ Choice, decided bool) {
	choice, decided := shared.policy.Glance()
	return shared.worded(choice), decided
}

// Design returns the consensus design of the scenario as it is written, whichever
// method runs.
func (shared *Shared) Design() (*estimator.Design, error) {
	d := shared.Designs.Find(shared.roster.First(), nil)
	d.Build()
	return d.Design, d.Err
}

// Drawback says why a Design that exists would not be run, or is empty.
func (shared *Shared) Drawback() string {
	return shared.Designs.Find(shared.roster.First(), nil).Drawback()
}

// Fingerprint is that of a network that has no file.
func Fingerprint(net estimator.Network, opt estimator.Options) uint32 {
	return Identify(&scenario.Scenario{Network: net, Options: opt}).Fingerprint()
}

// Window is the number of ticks for which a reading can still be used. It covers a
// crossing of the network with repeats, and a gateway's backlog.
func (shared *Shared) Window(period time.Duration) int64 {
	const least, leastForTargets, most, backlog = 64, 24, 512, 10 * time.Second
	ticks := least + 2*int64(shared.roster.First().Hops)
	if shared.targets != nil {
		ticks -= least - leastForTargets // each target holds every tick of it
	}
	if period > 0 {
		ticks = max(ticks, int64(backlog/period))
	}
	return min(ticks, most)
}

// past is how many ticks of its own readings a node keeps. A formation takes up to a
// tick per hop to arrive, and is then replayed from its seed.
func (shared *Shared) past(period time.Duration) int64 {
	const delays, mostHops = 48, 1024
	return max(shared.Window(period), delays+int64(min(len(shared.roster.First().Members), mostHops)))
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

// Package consensus runs the paper's method in one node, for one formation: a set of members
// with their links, a gain and a common starting estimate, the seed. Numbers in brackets are
// the paper's equations.
//
// Node i adds aᵢⱼ(Δⱼ − Δᵢ) for each link (31), and node j adds the opposite. Summed over the
// nodes these terms cancel (34), which makes the mean raw estimate the Kalman filter's (33). A
// term without its opposite stays in the sum, and grows with the plant's unstable modes. So
// all members start from the same seed, and each link has a ledger, which withdraws a term
// that only one end applied.
package consensus

import (
	"errors"
	"math"
	"slices"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/internal/mesh/membership"
	"github.com/kalmesh/kalmesh/internal/num/graph"
	"github.com/kalmesh/kalmesh/internal/num/linalg"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// Config is what stays the same from one formation to the next.
type Config struct {
	View     *membership.View
	LockStep bool
	Compute  func(job func())
	// KeepLoneTerms switches the ledger's withdrawal off, to show what it is for.
	KeepLoneTerms bool
}

// Engine is a node's part in one run of the estimator.
type Engine struct {
	config    Config
	formation *membership.Formation
	design    *Design
	node      *estimator.Node
	ledgers   []ledger // in the order of the plan's arcs
	heard     [][]float64
	sizes     [2]int // of the first round's message, and of the others'
	inputs    uint32 // a checksum of the known inputs since the seed

	steady           []float64 // the covariance of the readout in use; never written to
	excess           excess
	ownReduction     []float64 // the node's own part of Design.reduction
	ownLoss          float64
	nearLoss         float64 // half the highest loss that a neighbour reports
	nearExcess       float64
	meanDisagreement float64 // over the last few ticks
	lossyAsked       bool    // the readouts for lossy links have been requested
	anySilent        bool    // some link was silent on the last tick
	heardSilenceHops int     // the highest silenceHops in the neighbours' last messages
	recovering       int     // ticks left for the loop to settle after a silent link
	disagreeing      int     // ticks in a row above reseedDisagreement
	// objectionWait counts down the ticks that another node's objection to the first seed,
	// which is only the prior, could take to arrive. A tick counts if every neighbour is heard
	// and has no new gossip.
	objectionWait int
	ruined        bool
	broken        error
}

// The ways in which a formation breaks.
var (
	errOtherInputs = errors.New("a neighbour has had other inputs")
	errUnconfirmed = errors.New("a link's terms have gone unconfirmed")
	errDiverged    = errors.New("the estimate has diverged")
	errFarApart    = errors.New("the nodes are far apart")
)

// maxEagerMembers is the largest network for which one process fits all readouts for lossy
// links before any message is lost.
const maxEagerMembers = 256

// Start begins at a formation's seed, with its design built. The caller replays the
// ticks from there to the closed one. Before is the node's last engine, if any.
func Start(config Config, f *membership.Formation, d *Design, closed int64, before *Engine) *Engine {
	arcs := f.Members.Graph[f.Member]
	e := &Engine{
		config: config, formation: f, design: d, node: d.NewNode(f.Member, f.Seed.X), heard: make([][]float64, len(arcs)),
		steady: linalg.Flatten(d.Posterior()), excess: newExcess(len(f.Seed.X)),
	}
	if f.Epoch == 0 {
		e.objectionWait = f.Members.Hops + 1
	}
	if before != nil && len(arcs) > 0 { // only links can show that the loss has ended
		e.ownLoss = before.ownLoss
	}
	e.excess.start(f.Seed.Covariance, e.steady)
	// In real time the lossy readouts are wanted before the first loss.
	e.prepare(!config.LockStep && (!d.cache.everyNode || len(f.Members.Members) <= maxEagerMembers) || f.Seed.Tick < closed)
	width := d.MessageSize()
	e.sizes = [2]int{width, len(f.Seed.X)}
	for _, arc := range arcs {
		slot := slices.IndexFunc(f.Members.Graph[arc.To], func(a graph.Arc) bool { return a.To == f.Member })
		link := config.View.Link(f.Members.Members[arc.To].ID)
		e.ledgers = append(e.ledgers, ledger{link: link, to: arc.To, slot: slot, width: width, gaps: make([]float64, window*width)})
	}
	return e
}

func (e *Engine) prepare(lossy bool) {
	d, member := e.design, e.formation.Member
	e.lossyAsked = lossy
	if !d.Prepared(lossy, member) {
		e.config.Compute(func() { d.prepare(lossy, member) })
	}
}

// Broken says why the formation cannot go on, or is nil.
func (e *Engine) Broken() error { return e.broken }

// Expired reports whether rounding errors, which the plant's unstable poles
// amplify, would matter after this tick.
func (e *Engine) Expired(k int64) bool { return k-e.formation.Seed.Tick >= e.design.horizon }

// Fits reports whether a message has the size that the formation calls for, or
// belongs to another.
func (e *Engine) Fits(d *peer.Delta) bool {
	return d.Formation != e.formation.ID || len(d.Values) == e.sizes[min(d.Round, 1)]
}

func (e *Engine) step(y, u []float64) []float64 {
	for _, v := range u {
		bits := math.Float64bits(v + 0)
		e.inputs = e.inputs*31 + uint32(bits>>32) ^ uint32(bits&math.MaxUint32)
	}
	e.excess.propagate(e.design.closed, e.steady)
	if hasRows := len(e.formation.Members.Members[e.formation.Member].C) > 0; hasRows && (y == nil || slices.ContainsFunc(y, math.IsNaN)) {
		// The node's prediction replaces its missing reading, so the covariance does not fall
		// by that reading's part.
		if e.ownReduction == nil {
			e.ownReduction = e.design.ownReduction(e.formation.Member)
		}
		e.excess.add(inflation, e.ownReduction)
	}
	return e.node.Step(y, u)
}

// Replay runs a tick that is past, with every link counted as lost.
func (e *Engine) Replay(k int64, y, u []float64) {
	clear(e.heard)
	for message := e.step(y, u); message != nil; {
		message = e.node.Exchange(e.heard)
	}
	for i := range e.ledgers {
		l := &e.ledgers[i]
		l.record(k, nil)
		l.unheard++
		e.anySilent = e.anySilent || e.silent(l)
	}
	if len(e.ledgers) > 0 {
		if !e.paperTuning() {
			e.ownLoss += lossRate * (1 - e.ownLoss)
		}
		e.excess.add(inflation, e.design.reduction)
	}
	e.readout()
}

// Begin steps the filter on the node's own reading, and puts Δᵢ in the message d, with the
// node's status.
func (e *Engine) Begin(d *peer.Delta, y, u []float64) {
	d.Values = append(d.Values, e.step(y, u)...)
	d.Inputs, d.Loss, d.Excess = e.inputs, toByte(e.loss()), toByte(e.excess.ratio(e.steady))
	d.Doubt = e.silenceHops()
	for i := range e.ledgers {
		d.Missed = append(d.Missed, e.ledgers[i].missed)
	}
}

// message returns what a link brought, if it belongs to this formation.
func (e *Engine) message(l *ledger, k int64, round int) *peer.Delta {
	if l.link == nil {
		return nil
	}
	d := l.link.Message(k, round)
	if d == nil || d.Formation != e.formation.ID || len(d.Values) != e.sizes[min(round, 1)] || round == 0 && l.slot >= len(d.Missed) {
		return nil
	}
	return d
}

// lossRate is the weight of each tick in the moving average of the loss.
const lossRate = 1.0 / 32

// Exchange applies the neighbours' Δⱼ of one round (31), and fills in the message for the next
// round if there is one. A message that comes later counts as lost, since applying it would
// add a delay that the stability condition (40) does not allow for.
func (e *Engine) Exchange(k int64, round int, next *peer.Delta) {
	lost := 0.0
	for i := range e.ledgers {
		e.heard[i] = nil
		d := e.message(&e.ledgers[i], k, round)
		if d == nil {
			if e.ledgers[i].met || !e.paperTuning() {
				lost++
			}
			continue
		}
		e.ledgers[i].met = true
		if e.heard[i] = d.Values; round > 0 {
			// A neighbour's loss has already disturbed this message, so the weights for
			// perfect links would be wrong.
			e.nearLoss = max(e.nearLoss, fromByte[d.Loss]/2)
		}
	}
	if len(e.ledgers) > 0 && (round == 0 || lost > 0) {
		e.ownLoss += lossRate * (lost/float64(len(e.ledgers)) - e.ownLoss)
	}
	if round == 0 {
		e.readNeighborStatus(k)
	}
	if values := e.node.Exchange(e.heard); next != nil {
		next.Values, next.Loss = append(next.Values, values...), toByte(e.loss())
	}
}

// readNeighborStatus reads the loss, the excess covariance and the checksums in the
// neighbours' messages. A node takes on half of a neighbour's loss and excess, because the
// neighbour's disturbance reaches it in the same message.
func (e *Engine) readNeighborStatus(k int64) {
	var loss, excess uint8
	quiet := true
	for i := range e.ledgers {
		d := e.message(&e.ledgers[i], k, 0)
		e.ledgers[i].applied = d != nil
		quiet = quiet && d != nil && d.Digest == e.config.View.Digest()
		if d == nil {
			continue
		}
		loss, excess = max(loss, d.Loss), max(excess, d.Excess)
		e.ledgers[i].silenceHops = d.Doubt
		if d.Inputs != e.inputs {
			e.broken = errOtherInputs
		}
	}
	if quiet {
		e.objectionWait = max(e.objectionWait-1, 0)
	}
	e.nearLoss, e.nearExcess = max(fromByte[loss]/2, e.nearLoss*(1-2*lossRate)), fromByte[excess]/2
}

// paperTuning reports whether the node runs the paper's tuning, which has no readouts for
// lossy links. The loss then only measures the links, so the ticks before a neighbour has
// joined do not count as losses.
func (e *Engine) paperTuning() bool { return e.design.tuning == estimator.TuningPaper }

func (e *Engine) loss() float64 { return max(e.ownLoss, e.nearLoss) }

// Settle brings the ledgers up to tick k, and returns how many terms it withdrew.
func (e *Engine) Settle(k int64) (withdrawn uint64) {
	for i := range e.ledgers {
		l := &e.ledgers[i]
		var applied []float64
		if d := e.message(l, k, 0); d != nil && l.applied {
			applied = e.node.Gap(i)
			l.settle(k, d.Missed[l.slot], func(gap []float64, age int) {
				if !e.config.KeepLoneTerms {
					e.node.Withdraw(i, gap, age)
					withdrawn++
				}
			})
		}
		if !l.record(k, applied) {
			e.broken = errUnconfirmed
		}
	}
	return withdrawn
}

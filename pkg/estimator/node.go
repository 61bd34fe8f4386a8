package estimator

import (
	"slices"

	"github.com/kalmesh/kalmesh/internal/num/graph"
	"github.com/kalmesh/kalmesh/internal/num/linalg"
)

// Algorithm 1 has node i run a local filter (30), and keep its view ηᵢ of every
// sensor's local filter:
//
//	ηᵢ ← S̃ ηᵢ + L̃ᵢ zᵢ + B̃ uᵢ,  uᵢ = Σⱼ aᵢⱼ (Δⱼ − Δᵢ),  Δᵢ = Γ̃ ηᵢ    (31)
//	x̆ᵢ = m F ηᵢ                                                    (32)
//
// That takes m·n numbers, and examples/algorithm1 runs it as printed. In its transfer
// function Λ, β and F cancel, which leaves
//
//	x̆ᵢ = m Σⱼ [(I + ℓ(z) L)⁻¹]ᵢⱼ · z (zI − M)⁻¹ Kⱼ yⱼ
//
// with the graph's Laplacian L and the scalar [Loop] ℓ(z) = Γ (zI − S)⁻¹ B. The first
// factor is the consensus, and the second is sensor j's share of the Kalman filter. A
// Node computes this product. The factors commute: the full form applies the consensus
// first, and the reduced form applies the filter first.

// Node is one sensor's part of the filter. Each tick is
//
//	message := node.Step(y, u)
//	for message != nil {
//		// send message, and collect the neighbours'
//		message = node.Exchange(heard)
//	}
//	estimate := node.Readout(0, true)
//
// and allocates nothing. Slices that a Node returns are valid until its next tick.
//
// A node filters the readings' deviation from a nominal state, which starts at the seed and
// follows the known input. That is exact by linearity, and keeps large offsets out of the
// consensus.
type Node struct {
	design *Design
	index  int
	arcs   []graph.Arc
	sensor *sensorRows
	gain   linalg.Matrix // Kᵢ
	offset []float64

	nominal             []float64
	expected            []float64       // the predicted state, less the nominal one
	given               []float64       // the reading, less the nominal state's
	y                   []float64       // the same, after compression to n rows at most
	share               []float64       // m·Fᵢξᵢ (16); in the full form, the correction of Remark 7
	filters             linalg.Matrix   // ξ for each row, in the polynomial form
	sent                []linalg.Matrix // FᵣG for each row, in the polynomial form
	loop                linalg.Matrix   // the loop's state, for each number in the message
	coupling            []float64       // u = Σⱼ aᵢⱼ(Δⱼ − Δᵢ)
	delta               []float64
	readings            []float64 // the node's view of all readings in the full form, and otherwise Δ
	lastDelta, smoothed []float64 // in the full form
	raw                 []float64 // x̆, less the nominal state
	lastRaw             []float64
	gaps                linalg.Matrix // the last Δⱼ − Δᵢ on each link
	heard               []bool

	round            int
	average, earlier []float64

	out     output
	scratch []float64
}

// NewNode returns the node of the sensor with the given index. All nodes of a
// network must start on the same tick from the same seed estimate; nil stands
// for the model's X0.
func (d *Design) NewNode(sensor int, seed []float64) *Node {
	s, n, width := &d.sensors[sensor], d.states, d.MessageSize()
	vector := func(size int) []float64 { return make([]float64, size) }
	node := &Node{
		design: d, index: sensor, arcs: d.graph[sensor], sensor: s, offset: vector(s.givenC.Rows),
		gain:    d.kernel.gain.Columns(d.firstRow[sensor], s.c.Rows),
		nominal: vector(n), expected: vector(n), y: vector(s.c.Rows), share: vector(n),
		loop: linalg.New(width, d.loop.order()), coupling: vector(width), delta: vector(width),
		raw: vector(n), lastRaw: vector(n), average: vector(n), earlier: vector(n),
		gaps: linalg.New(len(d.graph[sensor]), width), heard: make([]bool, len(d.graph[sensor])),
		scratch: vector(max(n, width, d.loop.order())),
	}
	if seed == nil {
		seed = d.net.X0
	}
	copy(node.nominal, seed)
	if node.readings = node.delta; d.form == FormFull {
		node.readings, node.lastDelta, node.smoothed = vector(width), vector(width), vector(s.c.Rows)
	}
	copy(node.offset, d.net.Sensors[sensor].Offset)
	if node.given = node.y; s.reduced() {
		node.given = vector(s.givenC.Rows)
	}
	if d.polynomial != nil {
		node.filters = linalg.New(s.c.Rows, n)
		for _, sent := range d.polynomial.sent[d.firstRow[sensor]:d.firstRow[sensor+1]] {
			node.sent = append(node.sent, linalg.From(sent))
		}
	}
	node.out = output{estimate: slices.Clone(node.nominal), raw: slices.Clone(node.nominal), departure: vector(n), variance: vector(n)}
	return node
}

// Step takes the node's reading y, and the known input u that led to this tick,
// and returns the message Δ. For a value that is NaN, or a nil y, the node uses
// its own prediction. A nil u is zero.
func (n *Node) Step(y, u []float64) []float64 {
	k := &n.design.kernel
	k.a.Advance(n.nominal, n.scratch)
	if u != nil {
		k.b.AddApply(n.nominal, 1, u)
	}
	n.predictState()
	n.takeReading(y)
	// This is the consensus in (31): w ← S w + B u, and Δ starts as Γ w.
	for i := range n.delta {
		state := n.loop.Row(i)
		k.s.Advance(state, n.scratch)
		linalg.Axpy(n.coupling[i], n.design.loop.B, state)
		n.delta[i] = linalg.Dot(state, n.design.loop.Gamma)
	}
	copy(n.lastRaw, n.raw)
	if n.design.form == FormFull {
		n.filterAfterConsensus()
	} else {
		n.filterBeforeConsensus()
	}
	n.round = 0
	copy(n.average, n.raw)
	return n.delta
}

func (n *Node) takeReading(y []float64) {
	c := n.sensor.givenC
	for r := range n.given {
		if y != nil && !notFinite(y[r]) {
			n.given[r] = y[r] - n.offset[r] - linalg.Dot(c.Row(r), n.nominal)
		} else {
			n.given[r] = linalg.Dot(c.Row(r), n.expected)
		}
	}
	if n.sensor.reduced() {
		n.sensor.reduce.Apply(n.y, n.given)
	}
}

// predictState predicts the state from the last estimate, to stand in for a missing reading.
// The raw estimate amplifies the node's own reading m times, so feeding its prediction back
// would diverge. With the paper's tuning the prediction therefore moves only 1/2m of the way
// to the estimate on each tick.
func (n *Node) predictState() {
	rate := 1.0
	if n.design.opt.Tuning == TuningPaper {
		rate /= 2 * float64(len(n.design.graph))
	}
	for i, x := range n.out.departure {
		n.expected[i] += rate * (x - n.expected[i])
	}
	n.design.kernel.a.Advance(n.expected, n.scratch)
}

// filterAfterConsensus is the full form. The nodes agree on all readings, and each runs the
// Kalman filter (7) on its view ỹ of them:
//
//	Δᵢ = Γ w + m·eᵢ yᵢ,  ỹ = Δᵢ,  x̆ᵢ ← M x̆ᵢ + K ỹ
//
// The readings pass through 1/(1 − α/z) before the consensus, and through its inverse
// afterwards: see [Design.smoothing]. With the paper's tuning, share follows the effect of
// replacing the node's view of its own reading with the reading itself (Remark 7).
func (n *Node) filterAfterConsensus() {
	k, first := &n.design.kernel, n.design.firstRow[n.index]
	for r, y := range n.y {
		n.smoothed[r] = k.smoothing*n.smoothed[r] + y
		n.delta[first+r] += float64(len(n.design.graph)) * n.smoothed[r]
	}
	for r, delta := range n.delta {
		n.readings[r], n.lastDelta[r] = delta-k.smoothing*n.lastDelta[r], delta
	}
	own := n.readings[first:][:len(n.y)]
	k.closed.Advance(n.raw, n.scratch)
	k.gain.AddApply(n.raw, 1, n.readings)
	if n.design.opt.Tuning == TuningPaper {
		k.closed.Advance(n.share, n.scratch)
		n.gain.AddApply(n.share, 1, n.y)
		n.gain.AddApply(n.share, -1, own)
	}
}

// filterBeforeConsensus is the reduced form. Each node computes its share of the Kalman
// estimate (18), and the nodes agree on the sum (16):
//
//	share ← M·share + m Kᵢ yᵢ,  Δᵢ = x̆ᵢ = share + Γ w
//
// The polynomial form sends m FG ξ + Γ w, with ξ ← Λ ξ + B y (15), and estimates x̆ᵢ = share +
// βᵀw. That is (45) and (46): see [polynomialForm].
func (n *Node) filterBeforeConsensus() {
	k, nodes := &n.design.kernel, float64(len(n.design.graph))
	k.closed.Advance(n.share, n.scratch)
	n.gain.AddApply(n.share, nodes, n.y)
	form := n.design.polynomial
	if form == nil {
		linalg.Axpy(1, n.share, n.delta)
		copy(n.raw, n.delta)
		return
	}
	for r, sent := range n.sent {
		k.lambda.Advance(n.filters.Row(r), n.scratch)
		linalg.Axpy(n.y[r], form.B, n.filters.Row(r))
		sent.AddApply(n.delta, nodes, n.filters.Row(r))
	}
	copy(n.raw, n.share)
	n.loop.AddApply(n.raw, 1, form.output)
}

// Exchange takes the neighbours' messages of this round, in the order of
// [Network.Neighbors], with nil for any that was lost. It returns the node's
// message for the next round, or nil after the last.
func (n *Node) Exchange(heard [][]float64) []float64 {
	if n.round == 0 {
		clear(n.coupling)
		for link, theirs := range heard {
			if n.heard[link] = theirs != nil; theirs != nil {
				gap := n.gaps.Row(link)
				for i, own := range n.delta {
					gap[i] = theirs[i] - own
				}
				linalg.Axpy(n.arcs[link].Weight, gap, n.coupling)
			}
		}
	}
	n.round++
	plan := n.design.rounds
	if step := len(plan.momentum) - 1 - (n.design.opt.Rounds - n.round); plan.active() && step >= 0 {
		n.averageWith(heard, plan.step, plan.momentum[step])
	}
	if n.round >= n.design.opt.Rounds {
		return nil
	}
	return n.average
}

// averageWith is one step of the [chebyshev] averaging. A lost message counts as agreement.
func (n *Node) averageWith(heard [][]float64, step, momentum float64) {
	for i, own := range n.average {
		pull := 0.0
		for link, theirs := range heard {
			if theirs != nil {
				pull += n.arcs[link].Weight * (theirs[i] - own)
			}
		}
		n.average[i], n.earlier[i] = momentum*(own+step*pull)+(1-momentum)*n.earlier[i], own
	}
}

// Gap is the last Δⱼ − Δᵢ that the node applied on a link.
func (n *Node) Gap(link int) []float64 { return n.gaps.Row(link) }

// Withdraw undoes a gap Δⱼ − Δᵢ that the node applied on a link, because the other end did not
// apply its own. The sum (34) needs both, so this makes the network's mean exact again. The
// gap was applied age ticks before the last Step, from 1 to [MaxAge], and the loop's state w
// loses aᵢⱼ Sᵃᵍᵉ⁻¹ B·gap. Call it between ticks.
func (n *Node) Withdraw(link int, gap []float64, age int) {
	k, weight := &n.design.kernel, n.arcs[link].Weight
	for i, g := range gap {
		linalg.Axpy(-weight*g, k.impulse.Row(age-1), n.loop.Row(i))
	}
	if n.design.form != FormFull {
		return
	}
	// In the full form the gap has also entered the Kalman filter on every tick since, and the
	// correction of Remark 7 has subtracted the node's own rows of it.
	linalg.Axpy(-weight, n.filtered(k.gain, gap, age), n.raw)
	if n.design.opt.Tuning == TuningPaper {
		linalg.Axpy(weight, n.filtered(n.gain, gap[n.design.firstRow[n.index]:][:len(n.y)], age), n.share)
	}
	linalg.Axpy(-weight*linalg.Dot(k.impulse.Row(age-1), n.design.loop.Gamma), gap, n.lastDelta)
}

// filtered is the response of x ← M x + gain·ỹ to a gap that was applied age ticks ago, on a
// link of weight 1.
func (n *Node) filtered(gain linalg.Matrix, gap []float64, age int) []float64 {
	k, taken, last := &n.design.kernel, n.earlier, 0.0
	clear(taken)
	for t := range age {
		response := linalg.Dot(k.impulse.Row(t), n.design.loop.Gamma)
		k.closed.Advance(taken, n.scratch)
		gain.AddApply(taken, response-k.smoothing*last, gap)
		last = response
	}
	return taken
}

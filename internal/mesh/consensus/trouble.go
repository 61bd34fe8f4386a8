package consensus

import (
	"math"
	"slices"

	"github.com/kalmesh/kalmesh/internal/mesh/status"
	"github.com/kalmesh/kalmesh/internal/num/graph"
)

// Trouble is why an estimate of the consensus is not as good as designed. The zero value is none.
type Trouble struct {
	broken                                             error
	changing, silentNeighbor, silenceNearby, unsettled bool
}

// Trouble is that of the last estimate.
func (e *Engine) Trouble() Trouble {
	next := e.config.View.Next()
	return Trouble{
		broken:         e.broken,
		changing:       next != nil && !next.Members.Same(e.formation.Members),
		silentNeighbor: e.anySilent,
		silenceNearby:  e.heardSilenceHops > 0,
		unsettled:      e.excess.active && e.excess.ratio(e.steady) > 1 || e.objectionWait > 0 || e.recovering > 0,
	}
}

// Any reports whether there is trouble.
func (t Trouble) Any() bool {
	return t.broken != nil || t.changing || t.silentNeighbor || t.silenceNearby || t.unsettled
}

// Silence reports whether a link that affects the node is silent, whether its own or another
// node's.
func (t Trouble) Silence() bool { return t.silentNeighbor || t.silenceNearby }

// Broken reports whether the formation cannot go on.
func (t Trouble) Broken() bool { return t.broken != nil }

// AddTo puts the trouble among a tick's facts.
func (t Trouble) AddTo(f *status.Facts) {
	f.SilentNeighbor, f.Unsettled = t.silentNeighbor, t.unsettled
	f.NeighborInDoubt = t.silenceNearby && !t.silentNeighbor // otherwise it may be the echo of the node's own report
	switch {
	case t.broken != nil:
		f.Changing, f.Wording.Change = true, t.broken.Error()
	case t.changing:
		f.Changing, f.Wording.Change = true, "changing formation"
	}
}

// silent reports whether a link has been out for longer than the variance allows for. A
// readout is fitted to the loss that is usual; the paper's estimate has no such weights.
func (e *Engine) silent(l *ledger) bool {
	switch {
	case l.link == nil || !l.link.Up():
		return true
	case l.unheard <= 2*coveredLosses:
		return false
	}
	return e.paperTuning() || l.unheard > e.config.View.SilenceLimit()/2
}

// silenceHops is how many hops the next message should carry the news of a silent link.
// Usually that disturbs only the nodes within two hops. A bridge, whose loss splits the graph,
// cuts readings off. The error may then grow without bound, so the news goes to every node.
func (e *Engine) silenceHops() int {
	const nearHops = 2
	hops := max(e.heardSilenceHops-1, 0)
	for i := range e.ledgers {
		l := &e.ledgers[i]
		if !e.silent(l) {
			continue
		}
		if hops = max(hops, nearHops); e.isBridge(l) {
			return min(max(hops, e.formation.Members.Hops), math.MaxUint16)
		}
	}
	return hops
}

func (e *Engine) isBridge(l *ledger) bool {
	if !l.searched {
		self, without := e.formation.Member, slices.Clone(e.formation.Members.Graph)
		without[self] = slices.DeleteFunc(slices.Clone(without[self]), func(a graph.Arc) bool { return a.To == l.to })
		l.searched, l.bridge = true, without.Search(self).Hops[l.to] < 0
	}
	return l.bridge
}

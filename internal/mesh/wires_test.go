package mesh_test

import (
	"slices"
	"time"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/internal/mesh"
)

// wireFaults are those of one direction.
type wireFaults struct {
	dropped   map[string]int // by kind, how many more
	epoch     uint64         // if not 0, only that formation is dropped
	every     int64          // if not 0, only deltas of its multiples are
	delay     time.Duration
	loss      float64 // the share of deltas
	duplicate bool
	garble    float64 // is added to the next message's values
}

type parcel struct {
	at       time.Time
	from, to *station // from is nil for a device
	deliver  func(*mesh.Node) error
}

func (r *rig) wire(from, to string) *wireFaults {
	if r.wires[[2]string{from, to}] == nil {
		r.wires[[2]string{from, to}] = &wireFaults{dropped: map[string]int{}}
	}
	return r.wires[[2]string{from, to}]
}

func (w *wireFaults) drops(kind string) bool {
	if w.dropped["all"] > 0 {
		return true
	}
	w.dropped[kind] = max(w.dropped[kind]-1, -1)
	return w.dropped[kind] >= 0
}

func (s *station) post(to *station, w *wireFaults, deliver func(*mesh.Node) error) {
	s.queue = append(s.queue, parcel{s.now.Add(w.delay), s, to, deliver})
	if w.duplicate {
		s.queue = append(s.queue, parcel{s.now.Add(w.delay), s, to, deliver})
	}
}

// broadcast sends each station that listens its own copy, through the codec.
func (s *station) broadcast(data []byte) {
	from := s.sensor.ID
	for _, to := range s.stations {
		if to.node == nil || !slices.Contains(to.node.Neighbors(), from) {
			continue
		}
		var d peer.Delta
		g, err := new(peer.Codec).Decode(data, &d)
		switch w := s.wire(from, to.sensor.ID); {
		case err != nil:
			panic(err)
		case g != nil:
			w.censor(g)
			if !w.drops("gossip") {
				s.post(to, w, func(n *mesh.Node) error { return n.Gossip(s.now, from, g) })
			}
		case w.loss > 0 && s.random.Float64() < w.loss:
		case d.Tick%max(w.every, 1) != 0 || !w.drops("delta"):
			for i := range d.Values {
				d.Values[i] += w.garble
			}
			w.garble = 0
			lost := w.drops("knowingly")
			s.post(to, w, func(n *mesh.Node) error { return n.Delta(s.now, from, &d, lost) })
		}
	}
}

func (w *wireFaults) censor(g *peer.Gossip) {
	if len(g.Records) > 0 && w.drops("records") {
		g.Records = nil
	}
	if f := g.Formation; f != nil && (w.epoch == 0 || w.epoch == f.Epoch) && w.drops("formation") {
		g.Formation = nil
	}
	if g.Hint != nil && w.drops("hint") {
		g.Hint = nil
	}
	if len(g.Inputs) > 0 && w.drops("inputs") {
		g.Inputs = nil
	}
}

// deliver hands over all that is due, and what that gives rise to.
func (r *rig) deliver() {
	for {
		at := slices.IndexFunc(r.queue, func(p parcel) bool { return !p.to.paused && !p.at.After(r.now) })
		if at < 0 {
			return
		}
		if r.shuffle != nil {
			// The later of two, so that a neighbour's message often overtakes a reading.
			drawn := r.queue[max(r.shuffle.IntN(len(r.queue)), r.shuffle.IntN(len(r.queue)))]
			at = slices.IndexFunc(r.queue, func(p parcel) bool { return p.from == drawn.from && p.to == drawn.to })
		}
		p := r.queue[at]
		r.queue = slices.Delete(r.queue, at, at+1)
		if p.to.node == nil {
			continue
		}
		if err := p.deliver(p.to.node); err != nil {
			r.note(p.to.sensor.ID, "drops a message: "+err.Error())
		}
	}
}

func (s *station) requestLinks() {
	for _, id := range s.node.Unanswered() {
		for _, to := range s.stations {
			if w := s.wire(s.sensor.ID, id); to.sensor.ID == id && to.node != nil && to.node.Model() == s.node.Model() && !w.drops("request") {
				s.post(to, w, func(n *mesh.Node) error { n.Requested(s.sensor.ID); return nil })
			}
		}
	}
}

package forward

import (
	"slices"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// store holds the window's readings by sensor. It outlives the filter, which is
// made anew from it when a better tail arrives.
type store struct {
	config  *Config
	sources []*source
	byKey   map[uint32]*source
	byPlace []*source // in the scenario; nil until it is needed
}

// source is one sensor's readings of the ticks up to its newest, in rings by tick.
type source struct {
	key    uint32
	place  int // in the scenario, or −1
	sensor estimator.Sensor
	rows   int
	newest int64

	ring      []held
	values    []float64
	tallies   []tally   // nil until a tick has more than one reading
	variances []float64 // nil until a reading brings its own noise, and 0 for one that does not
}

// held says where a reading is. A node has one for each sensor and each tick of its window,
// so it is small.
type held uint32

const (
	absent held = iota
	spread      // every neighbour has it
	queued      // and above: it is in the relay's outbox, so many places beyond the first
)

type tally struct{ count, revision uint16 }

var once = tally{1, 1}

// listed returns the sensor that has a place in the scenario, or nil.
func (st *store) listed(place uint32) *source {
	keys := st.config.Catalog.Keys()
	if uint64(place) >= uint64(len(keys)) {
		return nil
	}
	if st.byPlace == nil {
		st.byPlace = make([]*source, len(keys))
	}
	if st.byPlace[place] == nil {
		st.byPlace[place] = st.find(keys[place])
	}
	return st.byPlace[place]
}

// find returns nil while the sensor is unknown.
func (st *store) find(key uint32) *source {
	if s := st.byKey[key]; s != nil {
		return s
	}
	if description, known := st.config.View.Sensor(key); known {
		return st.add(description)
	}
	return nil
}

func (st *store) of(description peer.Sensor) *source {
	key, _ := st.config.Catalog.Key(description)
	return st.find(key)
}

func (st *store) add(description peer.Sensor) *source {
	sensor, fits := st.config.Catalog.Sensor(description)
	if !fits || sensor.Rows() == 0 {
		return nil
	}
	window := int(st.config.Window)
	s := &source{sensor: sensor, rows: sensor.Rows(), newest: -2, ring: make([]held, window), values: make([]float64, window*sensor.Rows())}
	s.key, s.place = st.config.Catalog.Key(description)
	if st.byKey == nil {
		st.byKey = map[uint32]*source{}
	}
	st.sources, st.byKey[s.key] = append(st.sources, s), s
	return s
}

// expire forgets the sensors that have neither a record nor a reading left.
func (st *store) expire(present int64, removed func(*source)) {
	st.sources = slices.DeleteFunc(st.sources, func(s *source) bool {
		if s.newest > present-st.config.Window || st.described(s) {
			return false
		}
		delete(st.byKey, s.key)
		clear(st.byPlace)
		removed(s)
		return true
	})
}

func (st *store) described(s *source) bool {
	_, known := st.config.View.Sensor(s.key)
	return known || s.sensor.ID == st.config.Self.ID
}

// index is that of tick k in the rings. Ticks start at −1.
func (s *source) index(k int64) int { return int(uint64(k+1) % uint64(len(s.ring))) }

// at returns the place of tick k, or nil if the ring does not reach it.
func (s *source) at(k int64) *held {
	if k > s.newest || k <= s.newest-int64(len(s.ring)) {
		return nil
	}
	return &s.ring[s.index(k)]
}

// put returns where the reading is held, or nil if a later revision is.
func (s *source) put(k int64, r *peer.Reading) (h *held, isNew bool) {
	if k < -1 {
		return nil, false
	}
	for s.newest = max(s.newest, k-int64(len(s.ring))); s.newest < k; {
		s.newest++
		s.ring[s.index(s.newest)] = absent
	}
	if h = s.at(k); h == nil {
		return nil, false
	}
	if *h == absent {
		*h = spread
	} else if had := s.tally(s.index(k)).revision; had > r.Revision {
		return nil, false
	} else if had == r.Revision {
		return h, false
	}
	if s.tallies == nil && (tally{r.Count, r.Revision}) != once {
		s.tallies = slices.Repeat([]tally{once}, len(s.ring))
	}
	if s.tallies != nil {
		s.tallies[s.index(k)] = tally{r.Count, r.Revision}
	}
	first := s.index(k) * len(r.Y)
	copy(s.values[first:], r.Y)
	if s.variances == nil && len(r.Variance) > 0 {
		s.variances = make([]float64, len(s.values))
	}
	if s.variances != nil {
		clear(s.variances[first:][:len(r.Y)])
		copy(s.variances[first:], r.Variance)
	}
	return h, true
}

func (s *source) tally(index int) tally {
	if s.tallies == nil {
		return once
	}
	return s.tallies[index]
}

// get sets r to the reading that is held for tick k, in the source's memory.
func (s *source) get(k int64, r *peer.Reading) {
	at, rows := s.index(k), s.rows
	r.Count, r.Revision, r.Y, r.Variance = s.tally(at).count, s.tally(at).revision, s.values[at*rows:][:rows], nil
	if s.variances != nil && slices.ContainsFunc(s.variances[at*rows:][:rows], func(v float64) bool { return v != 0 }) {
		r.Variance = s.variances[at*rows:][:rows]
	}
}

// each visits the readings of the ticks after one.
func (st *store) each(after int64, visit func(s *source, k int64)) {
	for _, s := range st.sources {
		for k := max(after, s.newest-int64(len(s.ring)), -2) + 1; k <= s.newest; k++ {
			if *s.at(k) != absent {
				visit(s, k)
			}
		}
	}
}

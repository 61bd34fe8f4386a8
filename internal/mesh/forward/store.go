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
}

// source is one sensor's readings.
type source struct {
	key    uint32
	sensor estimator.Sensor
	newest int64
	ring   []held // by tick
	values []float64
}

// held is a reading, and how far it has spread.
type held struct {
	tick            int64
	count, revision uint16 // revision 0 is an empty place
	y               []float64
	variance        []float64 // empty unless the reading brings its own noise

	known   uint64 // a bit for each neighbour that has it
	queued  bool   // it is in the relay's outbox
	sends   uint8
	sent    int64  // the position of the last message that carried it
	carried uint32 // bit t for the message t positions before that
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

func (st *store) add(description peer.Sensor) *source {
	sensor, fits := st.config.Catalog.Sensor(description)
	if !fits || sensor.Rows() == 0 {
		return nil
	}
	window := int(st.config.Window)
	s := &source{key: description.Key(), sensor: sensor, ring: make([]held, window), values: make([]float64, window*sensor.Rows())}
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
		removed(s)
		return true
	})
}

func (st *store) described(s *source) bool {
	_, known := st.config.View.Sensor(s.key)
	return known || s.sensor.ID == st.config.Self.ID
}

// put returns where the reading is held, or nil if a later revision is.
func (s *source) put(k int64, r *peer.Reading) (h *held, isNew bool) {
	at := int((k + 1) % int64(len(s.ring)))
	if at < 0 {
		return nil, false
	}
	h = &s.ring[at]
	switch {
	case h.tick == k && h.revision > r.Revision:
		return nil, false
	case h.tick == k && h.revision == r.Revision:
		return h, false
	}
	*h = held{tick: k, count: r.Count, revision: r.Revision, y: s.values[at*len(r.Y):][:len(r.Y)], queued: h.queued, variance: append(h.variance[:0], r.Variance...)}
	copy(h.y, r.Y)
	s.newest = max(s.newest, k)
	return h, true
}

// each visits the readings of the ticks after one.
func (st *store) each(after int64, visit func(*source, *held)) {
	for _, s := range st.sources {
		for i := range s.ring {
			if h := &s.ring[i]; h.revision > 0 && h.tick > after {
				visit(s, h)
			}
		}
	}
}

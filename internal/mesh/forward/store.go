package forward

import (
	"math"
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

	// Sources share tables of values, in which each has some columns and each tick a row.
	spare        []float64 // the last table, from its first free column on
	spareColumns int
	spareSources []source // that lie side by side, as their columns do
}

// tableColumns is the width of a table, unless one sensor needs more.
const tableColumns = 16

// source is one sensor's readings of the ticks up to its newest, in rings by tick. A node
// visits every source on every tick, so it is no larger than a cache line.
type source struct {
	newest int64
	values []float64 // its columns of a table
	rare   *rare
	place  int32 // in the scenario, or −1
	rows   int32
	parcel int32 // its latest in the relay's outbox, or noParcel
	window int16
	// lag is how late its first reading came. It shifts the rings, so that readings which
	// arrive together lie in one row of the table, and cost one cache miss between them.
	lag int16
	*identity
}

type identity struct {
	key    uint32
	sensor *estimator.Sensor
}

// absent stands in a table for the first value of a reading that is not held. It is a NaN
// that no arithmetic gives.
const absent = 1<<64 - 1

// rare is what a source needs once a tick has several readings, or one brings its own noise.
type rare struct {
	tallies   []tally
	variances []float64 // nil until a reading has some, and 0 for one that has not
}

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
	key, place := st.config.Catalog.Key(description)
	id := &identity{key: key}
	if listed := st.config.Network.Sensors; place >= 0 && len(listed) > 0 {
		id.sensor = &listed[place] // which the nodes of a process share
	} else {
		id.sensor = new(sensor)
	}
	if len(st.spareSources) == 0 {
		st.spareSources = make([]source, tableColumns)
	}
	s := &st.spareSources[0]
	st.spareSources = st.spareSources[1:]
	*s = source{newest: never, place: int32(place), rows: int32(sensor.Rows()), parcel: noParcel, window: int16(st.config.Window), identity: id}
	if st.spareColumns < sensor.Rows() {
		st.spare, st.spareColumns = make([]float64, s.width()*int(s.window)), s.width()
	}
	s.values, st.spare, st.spareColumns = st.spare, st.spare[s.rows:], st.spareColumns-sensor.Rows()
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

// never is before the first tick, which is −1.
const never = -2

func (s *source) width() int { return max(tableColumns, int(s.rows)) }

// index is that of tick k in the rings.
func (s *source) index(k int64) int {
	return int(uint64(k+1+int64(s.window)+int64(s.lag)) % uint64(s.window))
}

// has reports whether a reading of tick k is held.
func (s *source) has(k int64) bool {
	return k > never && k <= s.newest && k > s.newest-int64(s.window) && math.Float64bits(s.values[s.index(k)*s.width()]) != absent
}

// revision is that of the reading of tick k, or −1 if none is held.
func (s *source) revision(k int64) int {
	switch {
	case !s.has(k):
		return -1
	case s.rare == nil:
		return int(once.revision)
	}
	return int(s.rare.tallies[s.index(k)].revision)
}

// put holds a reading of tick k, which is in the window that ends at the present.
func (s *source) put(k, present int64, r *peer.Reading) {
	if s.newest == never {
		s.lag, s.newest = int16(present-k), math.MinInt64
	}
	for skipped := max(s.newest, k-int64(s.window)) + 1; skipped < k; skipped++ {
		s.values[s.index(skipped)*s.width()] = math.Float64frombits(absent)
	}
	at := s.index(k)
	s.newest = max(s.newest, k)
	for i, y := range r.Y {
		if math.Float64bits(y) == absent {
			y = math.NaN()
		}
		s.values[at*s.width()+i] = y
	}
	if s.rare == nil && (tally{r.Count, r.Revision}) == once && len(r.Variance) == 0 {
		return
	}
	if s.rare == nil {
		s.rare = &rare{tallies: slices.Repeat([]tally{once}, int(s.window))}
	}
	s.rare.tallies[at] = tally{r.Count, r.Revision}
	if s.rare.variances == nil && len(r.Variance) > 0 {
		s.rare.variances = make([]float64, int(s.window)*len(r.Y))
	}
	if s.rare.variances != nil {
		variances := s.rare.variances[at*len(r.Y):][:len(r.Y)]
		clear(variances)
		copy(variances, r.Variance)
	}
}

// get sets r to the reading that is held for tick k, in the source's memory.
func (s *source) get(k int64, r *peer.Reading) {
	at, rows := s.index(k), int(s.rows)
	r.Count, r.Revision, r.Y, r.Variance = once.count, once.revision, s.values[at*s.width():][:rows], nil
	if s.rare == nil {
		return
	}
	r.Count, r.Revision = s.rare.tallies[at].count, s.rare.tallies[at].revision
	if v := s.rare.variances; v != nil && slices.ContainsFunc(v[at*rows:][:rows], func(v float64) bool { return v != 0 }) {
		r.Variance = v[at*rows:][:rows]
	}
}

// each visits the readings of the ticks after one.
func (st *store) each(after int64, visit func(s *source, k int64)) {
	for _, s := range st.sources {
		for k := max(after, s.newest-int64(s.window), never) + 1; k <= s.newest; k++ {
			if s.has(k) {
				visit(s, k)
			}
		}
	}
}

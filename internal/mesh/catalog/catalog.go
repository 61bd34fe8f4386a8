// Package catalog translates between a scenario's sensors and the descriptions of
// them that nodes send each other.
package catalog

import (
	"cmp"
	"encoding/binary"
	"hash/crc32"
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/internal/model/formula"
	"github.com/kalmesh/kalmesh/internal/num/linalg"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

// Catalog is a scenario's model and the sensors that it lists. It never changes.
type Catalog struct {
	net     estimator.Network
	listed  map[string]listing
	keys    []uint32 // by place
	listing uint32
}

type listing struct {
	description     peer.Sensor
	sensor          estimator.Sensor
	place, firstRow int
}

// New fills in the prior, if the network leaves it out.
func New(net estimator.Network) *Catalog {
	if net.P0 == nil {
		net.P0 = linalg.Eye(net.States())
	}
	if net.X0 == nil {
		net.X0 = make([]float64, net.States())
	}
	c, row := &Catalog{net: net, listed: make(map[string]listing, len(net.Sensors))}, 0
	for place, s := range net.Sensors {
		s.Offset = nil
		description := Describe(s)
		c.listed[s.ID], c.keys = listing{description, s, place, row}, append(c.keys, description.Key())
		c.listing = crc32.Update(c.listing, crc32.IEEETable, binary.LittleEndian.AppendUint32(nil, c.keys[place]))
		row += s.Rows()
	}
	return c
}

// Scenario is the network as it is written.
func (c *Catalog) Scenario() *estimator.Network { return &c.net }

// Keys are those of the scenario's sensors, in its order.
func (c *Catalog) Keys() []uint32 { return c.keys }

// Listing is a checksum of the Keys.
func (c *Catalog) Listing() uint32 { return c.listing }

// Key is that of a sensor, with its place in the scenario, or −1 if that does not list it so.
func (c *Catalog) Key(d peer.Sensor) (key uint32, place int) {
	if l, listed := c.listed[d.ID]; listed && l.description.Equal(d) {
		return c.keys[l.place], l.place
	}
	return d.Key(), -1
}

// Plan is the scenario's members and links.
func (c *Catalog) Plan() peer.Plan {
	var p peer.Plan
	for _, s := range c.net.Sensors {
		p.Members = append(p.Members, c.listed[s.ID].description)
	}
	for _, l := range c.net.Links {
		p.Links = append(p.Links, peer.Link{From: min(l.From, l.To), To: max(l.From, l.To), Weight: l.Weight})
	}
	return p
}

// opaque stands for a Go function. It is no formula, so only a node whose scenario
// has that sensor can use its readings.
const opaque = "?"

// Describe puts a sensor as messages carry it. Its offset stays with the node, and so
// does the linearisation of a formula, which depends on the prior and on the processor.
func Describe(s estimator.Sensor) peer.Sensor {
	d := peer.Sensor{ID: s.ID, C: linalg.Flatten(s.C), R: linalg.Flatten(s.R)}
	if s.H != nil {
		d.Formula = cmp.Or(formula.Encode(s.H), opaque)
	}
	if s.H != nil && d.Formula != opaque {
		d.C = make([]float64, len(d.C))
	}
	if slices.Contains(s.Angle, true) {
		d.Angle = s.Angle
	}
	rows := make([]peer.Row, s.Rows())
	for i := range rows {
		rows[i].Degrees = s.Turn(i) == 360
		if s.Slow != nil {
			rows[i].Slow = peer.SlowError(s.Slow[i])
		}
		if s.Unknown != nil {
			rows[i].Unknown = peer.Unknown(s.Unknown[i])
		}
	}
	if slices.ContainsFunc(rows, func(r peer.Row) bool { return r != peer.Row{} }) {
		d.Rows = rows
	}
	return d
}

// Sensor is the inverse of Describe. It reports whether the sensor fits the model.
func (c *Catalog) Sensor(d peer.Sensor) (estimator.Sensor, bool) {
	if l, listed := c.listed[d.ID]; listed && l.description.Equal(d) {
		return l.sensor, true
	}
	states := c.net.States()
	rows := len(d.C) / states
	if len(d.C) != rows*states || len(d.R) != rows*rows || len(d.Angle) != rows && len(d.Angle) > 0 || len(d.Rows) != rows && len(d.Rows) > 0 {
		return estimator.Sensor{}, false
	}
	s := estimator.Sensor{ID: d.ID}
	if rows == 0 {
		return s, true
	}
	s.C, s.R = mat.NewDense(rows, states, d.C), mat.NewDense(rows, rows, d.R)
	if _, err := linalg.Root(s.R); err != nil {
		return estimator.Sensor{}, false
	}
	if len(d.Angle) > 0 {
		s.Angle = d.Angle
	}
	s.Degrees = column(d.Rows, func(r peer.Row) bool { return r.Degrees })
	s.Slow = column(d.Rows, func(r peer.Row) estimator.SlowError { return estimator.SlowError(r.Slow) })
	s.Unknown = column(d.Rows, func(r peer.Row) estimator.Unknown { return estimator.Unknown(r.Unknown) })
	h, err := formula.Decode(d.Formula, rows, states, c.net.Inputs())
	if f, ours := h.(*formula.Function); ours {
		s.H = f
		s.C, _, _ = f.Linearize(c.net.X0, c.net.P0)
	}
	return s, err == nil
}

// column returns one part of each row, or nil if it is zero in all.
func column[T comparable](rows []peer.Row, of func(peer.Row) T) []T {
	var zero T
	if !slices.ContainsFunc(rows, func(r peer.Row) bool { return of(r) != zero }) {
		return nil
	}
	values := make([]T, len(rows))
	for i, r := range rows {
		values[i] = of(r)
	}
	return values
}

// sameNoise allows for the last bits of a covariance whose rounding has been mended.
func sameNoise(a, b *mat.Dense) bool {
	return a != nil && slices.EqualFunc(linalg.Flatten(a), linalg.Flatten(b), withinRounding(mat.Max(a)))
}

func withinRounding(scale float64) func(x, y float64) bool {
	return func(x, y float64) bool { return math.Abs(x-y) <= 1e-12*scale }
}

// Network returns the scenario's model with the given sensors and no links. Noise
// stays correlated between those that the scenario lists.
func (c *Catalog) Network(sensors []estimator.Sensor) estimator.Network {
	net := estimator.Network{Model: c.net.Model, Sensors: sensors}
	if c.net.R == nil || net.Rows() == 0 {
		return net
	}
	var listedRow []int
	for _, s := range sensors {
		l, listed := c.listed[s.ID]
		listed = listed && sameNoise(l.sensor.R, s.R)
		for r := range s.Rows() {
			if listed {
				listedRow = append(listedRow, l.firstRow+r)
			} else {
				listedRow = append(listedRow, -1)
			}
		}
	}
	_, joint := net.Stacked()
	for i, from := range listedRow {
		for j, to := range listedRow {
			if from >= 0 && to >= 0 {
				joint.Set(i, j, c.net.R.At(from, to))
			}
		}
	}
	net.R = joint
	return net
}

// Listed is the scenario's network, with no offsets and no links.
func (c *Catalog) Listed() estimator.Network {
	net := estimator.Network{Model: c.net.Model, R: c.net.R}
	for _, s := range c.net.Sensors {
		net.Sensors = append(net.Sensors, c.listed[s.ID].sensor)
	}
	return net
}

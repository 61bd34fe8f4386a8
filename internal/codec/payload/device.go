package payload

import (
	"math"
	"slices"
	"time"

	"github.com/kalmesh/kalmesh/internal/codec/sample"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

// Device records what a router has received from one sensor's device.
type Device struct {
	Subject string    // where it is expected to publish
	Last    []float64 // its last reading that held a value
	At      time.Time // when that came; zero if none has
	// Interval is the mean time between its recent readings, and 0 until there are two.
	Interval time.Duration

	Readings, Repeats, Unreadable uint64
	// Trouble is why its last message gave no reading, if it gave none.
	Trouble string

	id         string
	source     scenario.Source
	reported   scenario.Reported
	zone       zone
	mixture    mixture
	lastTarget string
	lastStamp  float64
	repeated   bool // since the last reading
}

func (d *Device) note(err error) error {
	if err != nil {
		d.Unreadable++
		d.Trouble = err.Error()
	}
	return err
}

func (d *Device) record(now time.Time, s *sample.Sample) {
	const memory = 16 // intervals: steady against jitter, and a new rate shows soon
	if d.Readings > 0 {
		d.Interval += (now.Sub(d.At) - d.Interval) / time.Duration(min(d.Readings, memory))
	}
	d.Readings++
	d.Last, d.At, d.lastStamp = append(d.Last[:0], s.Values...), now, s.Time.Unix
	d.lastTarget, d.repeated, d.Trouble = s.Target, false, ""
}

// repeats reports whether a sample is an old reading that a broker has sent again.
//
// A sample with a timestamp is a repeat if it equals the last one. Without one, MQTT's
// retained flag decides. NATS drops that flag, and a broker's bridge resends its retained
// messages whenever it connects. There a repeat is the first sample after a silence, if it
// equals the last reading.
func (d *Device) repeats(now time.Time, s *sample.Sample, msg Message) bool {
	const silence = 4 // intervals: more than a lost message or two
	repeat := d.Readings > 0 && s.Time.Unix == d.lastStamp && s.Target == d.lastTarget &&
		slices.EqualFunc(s.Values, d.Last, func(a, b float64) bool { return a == b || math.IsNaN(a) && math.IsNaN(b) })
	switch {
	case s.Time.Unix != 0:
	case msg.Topic != "":
		repeat = msg.Retained
	default:
		repeat = repeat && !d.repeated && d.Interval > 0 && now.Sub(d.At) >= silence*d.Interval
	}
	if repeat {
		d.Repeats++
		d.repeated = true
	}
	return repeat
}

// Package payload converts the messages of the user's devices and tools. A [Router] finds the
// readings in what devices publish, and a [Stream] writes estimates as JSON.
package payload

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/kalmesh/kalmesh/internal/codec/sample"
	"github.com/kalmesh/kalmesh/pkg/scenario"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// Message is one as a NATS subscription delivers it, or as an MQTT client gets it.
type Message struct {
	Subscription, Subject string
	Topic                 string // in their place, from MQTT
	Retained              bool   // the MQTT broker has kept it from before the subscription
	Data                  []byte
}

// Take is given a sensor's reading, which is valid only during the call. Its
// error says why the reading does not fit.
type Take func(now time.Time, id string, reading *wire.Measurement) error

// Router turns messages into sensors' readings. Every sensor has its measurement
// subject, and may have a source besides. One goroutine at a time may use it.
type Router struct {
	// Log is told what is wrong with a source, rather than with one message.
	Log *slog.Logger

	scenario  *scenario.Scenario
	take      Take
	takeInput TakeInput
	own       address // of the measurement subjects
	inputs    address // of the input subject, if inputs are followed
	prefix    string  // of the measurement subjects, up to the id
	devices   map[string]*Device

	bySubject, byFilter map[string]*route
	wildcards           []*route

	reader  sample.Reader
	sample  sample.Sample
	reading wire.Measurement
	input   wire.Input
	padding padding
}

// route is the sensors and the inputs whose source is at one address.
type route struct {
	address
	devices []*Device
	inputs  []*inputSource
}

// NewRouter serves one sensor, or with [wire.All] every one.
func NewRouter(sc *scenario.Scenario, id string, take Take) *Router {
	subjects := wire.Subjects(sc.Name)
	r := &Router{
		Log: slog.New(slog.DiscardHandler), scenario: sc, take: take,
		own: addressOf(scenario.Source{Subject: subjects.Measurement(id)}), prefix: subjects.Measurement(""),
		devices: map[string]*Device{}, bySubject: map[string]*route{}, byFilter: map[string]*route{},
	}
	if id != wire.All {
		r.Follow(id)
		return r
	}
	for _, s := range sc.Network.Sensors {
		r.Follow(s.ID)
	}
	return r
}

// Follow returns the record of a sensor's device, and creates it if need be. Readings of
// sensors that are not followed are passed on, but not recorded.
func (r *Router) Follow(id string) *Device {
	d := r.devices[id]
	if d != nil {
		return d
	}
	source, hasSource := r.scenario.Sources[id]
	d = &Device{id: id, source: source, reported: r.scenario.Reported[id], Subject: r.prefix + id}
	r.devices[id] = d
	if hasSource {
		route := r.routeAt(addressOf(source))
		route.devices, d.Subject = append(route.devices, d), cmp.Or(route.subject, route.filter)
		d.mixture.jump = r.leastJump(id)
	}
	return d
}

// leastJump is four standard deviations of the difference between two of a sensor's readings.
// It is 0 for an angle, which may jump by a turn, and where targets tell the devices apart.
func (r *Router) leastJump(id string) float64 {
	for _, s := range r.scenario.Network.Sensors {
		if s.ID == id && s.Rows() > 0 && s.Turn(0) == 0 && r.scenario.Targets == nil {
			return 4 * math.Sqrt(2*s.R.At(0, 0))
		}
	}
	return 0
}

func (r *Router) routeAt(a address) *route {
	found := r.byFilter[a.filter]
	if found == nil {
		found = &route{address: a}
		r.byFilter[a.filter], r.bySubject[a.subject] = found, found
		if a.target >= 0 {
			r.wildcards = append(r.wildcards, found)
		}
	}
	return found
}

// Forget drops the record of a sensor that has gone for good, unless it has a source.
func (r *Router) Forget(id string) {
	if _, hasSource := r.scenario.Sources[id]; !hasSource {
		delete(r.devices, id)
	}
}

// Subjects are those to subscribe to in NATS, each once.
func (r *Router) Subjects() []string {
	return distinct(slices.AppendSeq([]string{r.own.subject}, maps.Keys(r.bySubject)))
}

// Topics are the filters to subscribe to in MQTT, each once.
func (r *Router) Topics() []string {
	return distinct(slices.AppendSeq([]string{r.own.filter}, maps.Keys(r.byFilter)))
}

// Carries reports whether a subscription is one of [Router.Subjects].
func (r *Router) Carries(subscription string) bool {
	return subscription == r.own.subject || r.bySubject[subscription] != nil
}

// Route passes on each reading and input in a message, and returns why it could not.
// NATS delivers a message once for each subscription that matches, and MQTT only once.
func (r *Router) Route(now time.Time, msg Message) error {
	if msg.Topic == "" {
		if route := r.bySubject[msg.Subscription]; route != nil {
			return r.routeSources(now, route, msg)
		}
		return r.routeOwn(now, strings.TrimPrefix(msg.Subject, r.prefix), msg)
	}
	var err error
	if route := r.byFilter[msg.Topic]; route != nil && route.target < 0 {
		err = r.routeSources(now, route, msg)
	}
	for _, route := range r.wildcards {
		if route.matches(msg.Topic) {
			err = errors.Join(err, r.routeSources(now, route, msg))
		}
	}
	if id := msg.Topic[strings.LastIndexByte(msg.Topic, '/')+1:]; r.own.matches(msg.Topic) && scenario.CheckID(id) == nil {
		msg.Subject = r.prefix + id
		err = errors.Join(err, r.routeOwn(now, id, msg))
	}
	return err
}

// routeOwn takes a message on a sensor's measurement subject.
func (r *Router) routeOwn(now time.Time, id string, msg Message) error {
	d := r.devices[id]
	if d == nil {
		d = &Device{id: id}
	} else if d.source.Subject == msg.Subject {
		return nil // it comes by the source's subscription too
	}
	if err := r.read(msg.Data, "y"); err != nil {
		return d.note(err)
	}
	if s := &r.sample; s.K == wire.NoTick && (s.Time.Unix != 0 || msg.Retained) && d.repeats(now, s, msg) {
		return nil
	}
	return d.note(r.pass(now, d, &Document{data: msg.Data}))
}

func (r *Router) routeSources(now time.Time, route *route, msg Message) error {
	var failures []error
	if route.filter == r.inputs.filter && len(route.inputs) == 0 {
		if err := r.routeInputs(now, msg); err != nil {
			failures = append(failures, err)
		}
	}
	doc := Document{data: msg.Data}
	for _, source := range route.inputs {
		if err := r.routeInput(now, source, msg, &doc); err != nil {
			failures = append(failures, fmt.Errorf("for the input %s: %w", source.Name, err))
		}
	}
	for _, d := range route.devices {
		if err := d.note(r.routeReading(now, d, route.targetIn(msg), msg, &doc)); err != nil {
			failures = append(failures, fmt.Errorf("for %s: %w", d.id, err))
		}
	}
	return errors.Join(failures...)
}

func (r *Router) routeReading(now time.Time, d *Device, target string, msg Message, doc *Document) error {
	if !doc.Meets(d.source.Where) {
		if d.Readings == 0 {
			d.Trouble = doc.whyUnmet(d.source.Where)
		}
		return nil
	}
	s := &r.sample
	if err := r.readSource(&d.source, doc, "y"); err != nil {
		return err
	}
	if s.K == wire.NoTick && !hasValue(s.Values) {
		d.Trouble = doc.whyEmpty(d.source.Fields)
		return nil
	}
	if err := r.readTarget(&d.source, target, doc); err != nil {
		return err
	}
	if s.K == wire.NoTick && d.repeats(now, s, msg) {
		return nil
	}
	if len(s.Values) > 0 {
		if warning := d.mixture.observe(s.Values[0], msg.Data); warning != "" {
			r.Log.Warn("devices that differ seem to share a topic", "sensor", d.id, "subject", d.Subject, "cause", warning)
		}
	}
	return r.pass(now, d, doc)
}

// readSource reads a source's values and their time into r.sample. Without fields,
// they are the body, or under key in it.
func (r *Router) readSource(source *scenario.Source, doc *Document, key string) (err error) {
	s := &r.sample
	s.Reset()
	switch {
	case len(doc.data) == 0: // as MQTT clears a retained message
	case len(source.Fields) == 0:
		err = r.read(doc.data, key)
	default:
		s.Values, err = doc.numbers(s.Values, source.Fields)
	}
	if err == nil && source.Time != "" && (s.K != wire.NoTick || hasValue(s.Values)) {
		s.Time, err = doc.stamp(source.Time)
	}
	return err
}

// readTarget takes the id from the source's field, or else from the topic, or else from
// the message's key target.
func (r *Router) readTarget(source *scenario.Source, inTopic string, doc *Document) error {
	s := &r.sample
	switch {
	case source.Target != "":
		value, _ := doc.Find(source.Target) // what cannot be parsed has no such field
		if s.Target = value.Text(); s.Target == "" {
			return fmt.Errorf("it has no target in the field %s", source.Target)
		}
	case inTopic != "":
		s.Target = inTopic
	case r.scenario.Targets != nil:
		s.Target = cmp.Or(s.Target, doc.fields["target"].Text())
	}
	if len(s.Target) > wire.MaxTarget {
		return sample.ErrTarget
	}
	return nil
}

// readNoise gives r.sample a variance for each value, or none at all. A variance that is
// missing or not positive becomes 0, which stands for the sensor's R.
func (r *Router) readNoise(reported scenario.Reported, doc *Document) {
	s := &r.sample
	if len(reported.Fields) > 0 && !slices.ContainsFunc(s.Variances, positive) {
		s.Variances = s.Variances[:0]
		for _, path := range reported.Fields {
			value, _ := doc.Find(path) // it is NaN after either error
			v, _ := value.Number()
			if reported.SD {
				v *= math.Abs(v)
			}
			s.Variances = append(s.Variances, v)
		}
	}
	for one := len(s.Variances) == 1; one && len(s.Variances) < len(s.Values); {
		s.Variances = append(s.Variances, s.Variances[0])
	}
	if len(s.Variances) != len(s.Values) || !slices.ContainsFunc(s.Variances, positive) {
		s.Variances = s.Variances[:0]
	}
	for i, v := range s.Variances {
		if !positive(v) {
			s.Variances[i] = 0
		}
	}
}

func positive(v float64) bool { return v > 0 && v <= math.MaxFloat64 }

func hasValue(y []float64) bool {
	return slices.ContainsFunc(y, func(v float64) bool { return !math.IsNaN(v) })
}

func (r *Router) pass(now time.Time, d *Device, doc *Document) error {
	s := &r.sample
	r.readNoise(d.reported, doc)
	r.reading = wire.Measurement{K: s.K, Y: s.Values, Var: s.Variances, Target: s.Target, Run: s.Run, T: d.zone.unix(now, s.Time)}
	if err := r.take(now, d.id, &r.reading); err != nil {
		return err
	}
	if hasValue(s.Values) {
		d.record(now, s)
	}
	return nil
}

func (r *Router) read(data []byte, key string) error {
	err := r.reader.Read(data, key, &r.sample)
	switch {
	case r.scenario.Clock == scenario.ClockWall && (err == nil || errors.Is(err, sample.ErrCounter)):
		return nil
	case errors.Is(err, sample.ErrCounter):
		return fmt.Errorf("%w; with clock: wall they are ignored", err)
	}
	return err
}

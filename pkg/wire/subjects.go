// Package wire has kalmesh's NATS subjects and its public messages.
//
// A message is a MessagePack map with string keys, and unknown keys are ignored.
// Decoding is safe on any bytes, and with a reused message it allocates nothing
// unless a device sends text.
package wire

// All stands for every node's id in a subscription.
const All = "*"

// Subjects are those of the network with this name. Names and ids must hold only
// letters, digits, _ and -.
type Subjects string

func (s Subjects) subject(rest string) string { return "kalmesh." + string(s) + "." + rest }

// Measurement carries a sensor's readings: [Measurement].
func (s Subjects) Measurement(id string) string { return s.subject("measurement." + id) }

// Input carries the known input: [Input].
func (s Subjects) Input() string { return s.subject("input") }

// Estimate carries what a node publishes: [Estimate].
func (s Subjects) Estimate(id string) string { return s.subject("estimate." + id) }

// Tick is for a scenario with targets. On it a node, or "observer", says that it has published
// all of a tick's estimates: an [Estimate] with no x, whose other fields are of the node as a whole.
func (s Subjects) Tick(id string) string { return s.subject("tick." + id) }

// JSON carries a node's estimates as JSON with named values, if the scenario has
// json_stream. The centralized estimate has the id "observer".
func (s Subjects) JSON(id string) string { return s.subject("json." + id) }

// Central carries the observer's centralized estimate: [State].
func (s Subjects) Central() string { return s.subject("central") }

// Truth carries the simulated state: [State].
func (s Subjects) Truth() string { return s.subject("truth") }

// Delta carries all that a node tells its neighbours. The layout is versioned
// and private, as are those of Hello and Report.
func (s Subjects) Delta(id string) string { return s.subject("delta." + id) }

// Hello is where others introduce themselves to a node.
func (s Subjects) Hello(id string) string { return s.subject("hello." + id) }

// Report is where a node describes itself to the plant and the observer.
func (s Subjects) Report(id string) string { return s.subject("report." + id) }

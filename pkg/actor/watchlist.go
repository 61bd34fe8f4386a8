package actor

import (
	"fmt"
	"log/slog"
	"slices"
	"time"

	"gonum.org/v1/gonum/floats"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/internal/files/spelling"
	"github.com/kalmesh/kalmesh/internal/mesh"
	"github.com/kalmesh/kalmesh/internal/mesh/catalog"
	"github.com/kalmesh/kalmesh/pkg/estimator"
	"github.com/kalmesh/kalmesh/pkg/scenario"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// watchlist follows the membership from the nodes' estimates and reports.
type watchlist struct {
	scenario *scenario.Scenario
	catalog  *catalog.Catalog
	model    uint32
	log      *slog.Logger
	nodes    []*watched
	byID     map[string]*watched
	events   []Event

	awaited, expected int
	onReplace         func(*watched)  // is told of a newcomer whose index another takes
	onRedefine        func(*watched)  // and of a node whose sensor has changed
	changed           bool            // since the last tally
	quietUntil        int64           // nodes that appear by then were there already
	tick              int64           // of the last frame
	formations        []formationSeen // the last few
	eventful          bool            // a node has come or gone since the last
	skipsSaidAt       time.Time
}

type watched struct {
	view   NodeView
	index  int
	sensor estimator.Sensor
	listed bool
	heard  time.Time // its last report, or when it was first met
	left   bool      // it has said goodbye

	announced   bool // so that its first estimate is waited for
	gone        bool // it was up, and is not
	unserved    bool // its readings may not be coming: the plant has yet to know of it, or it has departed
	missing     int  // estimates in a row
	status      wire.Status
	lastClocked int64

	pace      pace
	newest    int64 // the tick of its last estimate
	leftAfter int64 // and of the last before it said goodbye
}

// counted reports whether the centralized filter uses the node's readings.
func (n *watched) counted() bool { return n.sensor.Rows() > 0 && !n.gone }

// awaited reports whether the filter also waits for them.
func (n *watched) awaited() bool { return n.counted() && !n.unserved }

// expected reports whether a frame waits for the node's estimate.
func (n *watched) expected() bool { return n.view.Up || n.announced }

func newWatchlist(sc *scenario.Scenario, log *slog.Logger) watchlist {
	w := watchlist{scenario: sc, catalog: catalog.New(sc.Network), model: fingerprint(sc), log: log, onReplace: func(*watched) {}, onRedefine: func(*watched) {}, byID: map[string]*watched{}}
	for _, s := range sc.Network.Sensors {
		w.put(&watched{index: len(w.nodes), sensor: s, listed: true})
	}
	w.tally()
	return w
}

func (w *watchlist) put(node *watched) *watched {
	node.view = NodeView{ID: node.sensor.ID, Relay: node.sensor.Rows() == 0}
	if node.index == len(w.nodes) {
		w.nodes = append(w.nodes, nil)
	}
	w.nodes[node.index], w.byID[node.view.ID] = node, node
	w.doubtServed(node)
	return node
}

// admit follows a newcomer, or returns nil if it cannot. Some that have departed
// stay on view; beyond those, it takes the index of the one that went first.
func (w *watchlist) admit(now time.Time, id string) *watched {
	const keptDeparted = 32
	if scenario.CheckID(id) != nil {
		return nil
	}
	newcomers, departed := w.nodes[len(w.scenario.Network.Sensors):], 0
	var first *watched
	for _, node := range newcomers {
		if node.left || now.Sub(node.heard) > departedAfter {
			if departed++; first == nil || node.heard.Before(first.heard) {
				first = node
			}
		}
	}
	index := len(w.nodes)
	switch full := len(newcomers) >= maxNewcomers; {
	case departed > keptDeparted || full && first != nil:
		index = first.index
		delete(w.byID, first.view.ID)
		w.onReplace(first)
	case full:
		return nil
	}
	return w.put(&watched{index: index, sensor: estimator.Sensor{ID: id}, heard: now})
}

// doubtServed stops the wait for a newcomer's readings until one has come. In
// lock-step the plant would wait for the observer meanwhile, and send none.
func (w *watchlist) doubtServed(node *watched) {
	node.unserved, w.changed = !node.listed && w.scenario.Period == 0, true
}

func (w *watchlist) served(node *watched) {
	if node.unserved {
		node.unserved, w.changed = false, true
	}
}

func (w *watchlist) tally() {
	w.awaited, w.expected, w.changed = 0, 0, false
	for _, node := range w.nodes {
		if node.awaited() {
			w.awaited++
		}
		if node.expected() {
			w.expected++
		}
	}
}

func (w *watchlist) note(kind, text string) {
	w.events = append(w.events, Event{kind, text})
	w.eventful = kind == "join" || kind == "leave" || w.eventful && kind != "formation"
	w.log.Info(text, "tick", w.tick)
}

func (w *watchlist) restart(k int64, first bool) {
	const settling = 2
	w.tick, w.quietUntil, w.formations = k, k+settling, nil
	for _, node := range w.nodes {
		node.newest, node.leftAfter, node.lastClocked, node.pace = 0, 0, 0, pace{}
		if k == 1 && node.listed && !node.gone {
			w.announce(node)
		}
		// With no sensor list, the plant has gathered the same reports before its first tick.
		if w.doubtServed(node); k == 1 && len(w.scenario.Network.Sensors) == 0 && node.expected() {
			w.served(node)
		}
	}
	if !first {
		w.note("run", "a new run begins")
	}
}

// hear takes a node's report. A reliable node that reports is sure to publish
// the next tick, even if it had left.
func (w *watchlist) hear(now time.Time, id string, report *peer.Report, reliable bool) error {
	if report.Model != w.model {
		return mesh.OtherModel(mesh.Identify(w.scenario), report.Identity)
	}
	sensor, err := reported(id, report, w.catalog)
	node := w.byID[id]
	if node == nil && err == nil {
		node = w.admit(now, id)
	}
	if node == nil {
		return err
	}
	if err == nil {
		w.redefine(node, sensor)
	}
	node.heard, node.left = now, report.Leaving
	w.formed(formationSeen{report.Epoch, report.Members, report.Edges})
	node.view.Outliers, node.view.Links = report.Outliers, nil
	for _, l := range report.Links {
		node.view.Links = append(node.view.Links, LinkView{l.ID, l.Delivery, l.Used})
	}
	switch {
	case report.Leaving:
		node.leftAfter, node.gone = node.newest, node.gone || reliable // even before its first tick
		w.lose(node, id+" left")
	case reliable, !node.gone && report.Ready:
		w.announce(node)
	}
	return err
}

// redefine takes a node's word for what it measures, which is what its neighbours go by.
func (w *watchlist) redefine(node *watched, sensor estimator.Sensor) {
	change := difference(node.sensor, sensor)
	if change == "" {
		return
	}
	if node.listed || node.sensor.Rows() > 0 {
		text := fmt.Sprintf("%s now runs with another %s, and the observer follows it", sensor.ID, change)
		w.events = append(w.events, Event{"changed", text})
		w.log.Warn(text, "tick", w.tick)
	}
	node.sensor, node.view.Relay, w.changed = sensor, sensor.Rows() == 0, true
	w.onRedefine(node)
}

// difference names the first thing in which two descriptions of a sensor differ, if any.
func difference(old, now estimator.Sensor) string {
	a, b := catalog.Describe(old), catalog.Describe(now)
	switch {
	case old.Rows() != now.Rows():
		return "number of rows"
	case a.Formula != b.Formula:
		return "h"
	case !nearlyEqual(a.C, b.C):
		return "C"
	case !nearlyEqual(a.R, b.R) && now.Rows() == 1:
		return fmt.Sprintf("R, %g in place of %g", b.R[0], a.R[0])
	case !nearlyEqual(a.R, b.R):
		return "R"
	case !nearlyEqual(old.Offset, now.Offset):
		return "offset"
	}
	if b.C, b.R = a.C, a.R; !a.Equal(b) {
		return "kind of error or angle"
	}
	return ""
}

// nearlyEqual ignores the last bits, in which processors differ. An empty list is zeros.
func nearlyEqual(a, b []float64) bool {
	const rounding = 1e-12
	if len(a) != len(b) {
		return floats.Norm(a, 1)+floats.Norm(b, 1) == 0
	}
	return floats.Distance(a, b, 1) <= rounding*floats.Norm(a, 1)
}

// announce has the frames wait for a node.
func (w *watchlist) announce(node *watched) {
	if !node.expected() {
		node.announced, node.missing, w.changed = true, 0, true
	}
}

func (w *watchlist) lose(node *watched, text string) {
	if node.view.Up {
		w.note("leave", text)
		node.gone = true
	}
	node.view.Up, node.announced, node.status, w.changed = false, false, "", true
	node.unserved = !node.listed // one that was never up would be waited for on every tick
}

// follow takes in who published on a tick, and what they said.
func (w *watchlist) follow(tick int64, buf *tickBuffer) {
	// A node in lock-step misses no tick unless it has been given up on.
	silence := 4
	if w.scenario.Period == 0 {
		silence = 1
	}
	w.tick = tick
	for _, node := range w.nodes {
		entry := buf.entry(node.index)
		if entry.estimated && tick <= node.leftAfter {
			continue // its last words are no sign of life
		}
		if entry.estimated {
			w.sighted(node, &entry.estimate)
		} else if tick < node.newest && w.scenario.Period > 0 {
			continue // it has skipped this tick
		} else if node.missing++; node.missing >= silence*(1+int(node.pace.lag)) && node.expected() {
			w.lose(node, node.view.ID+" went silent")
		}
	}
}

func (w *watchlist) sighted(node *watched, e *wire.Estimate) {
	id := node.view.ID
	if !node.view.Up && (w.tick > w.quietUntil || node.gone) {
		w.note("join", id+" joined")
	}
	w.changed = w.changed || !node.view.Up
	node.view.Up, node.announced, node.gone, node.missing = true, false, false, 0
	switch {
	case e.Status == wire.Degraded && node.status != wire.Degraded:
		w.note("degraded", id+" is degraded: "+e.Reason)
	case e.Status == wire.OK && node.status == wire.Degraded:
		w.note("recovered", id+" has recovered")
	case e.Status == wire.Converging:
		return
	}
	node.status = e.Status
}

// formationSeen tells formations apart: the parts of a split network may count alike.
type formationSeen struct {
	epoch          uint64
	members, links int
}

// formed notes a formation on first hearing of it, unless it only renews the last.
func (w *watchlist) formed(f formationSeen) {
	const remembered = 16
	if f.epoch == 0 || slices.Contains(w.formations, f) {
		return
	}
	last := formationSeen{0, len(w.scenario.Network.Sensors), len(w.scenario.Network.Links)}
	if count := len(w.formations); count > 0 {
		last = w.formations[count-1]
	}
	w.formations = append(w.formations[max(len(w.formations)-remembered, 0):], f)
	if w.eventful || f.members != last.members || f.links != last.links {
		w.note("formation", fmt.Sprintf("formation %d has %s and %s", f.epoch, spelling.Count(f.members, "node"), spelling.Count(f.links, "link")))
	}
}

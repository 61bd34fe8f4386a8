package actor

import (
	"slices"
	"strings"
	"time"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/internal/mesh"
	"github.com/kalmesh/kalmesh/internal/mesh/catalog"
	"github.com/kalmesh/kalmesh/internal/model/plantsim"
	"github.com/kalmesh/kalmesh/pkg/estimator"
	"github.com/kalmesh/kalmesh/pkg/scenario"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// observerID is how the observer answers the roll call. No sensor may have it.
const observerID = "observer"

// maxNewcomers bounds the nodes that are followed beyond the scenario's.
const maxNewcomers = 4096

// departedAfter is how long a newcomer may go without a report, which a running
// sensor sends each reportInterval, before it is taken to be gone for good.
const departedAfter = 10 * reportInterval

// gatherTime is long enough for every sensor that is running to report.
const gatherTime = reportInterval * 3 / 2

// participants are those whom the plant serves and waits for.
type participants struct {
	scenario *scenario.Scenario
	catalog  *catalog.Catalog
	model    uint32
	members  []*participant
	byID     map[string]*participant

	absent, awaited     int
	since, sensorsSince time.Time // the roll has been called, and all sensors there
	expireAt            time.Time
	lastArrival         time.Time
	named               bool // the absent, in the log
}

type participant struct {
	plantsim.Probe
	subject  string
	listed   bool
	absent   bool // has yet to answer the roll call
	present  bool // takes part in the ticks
	awaited  bool // on this tick
	left     bool
	reported time.Time
}

func newParticipants(sc *scenario.Scenario) participants {
	r := participants{scenario: sc, catalog: catalog.New(sc.Network), model: fingerprint(sc), byID: map[string]*participant{}}
	for _, s := range append([]estimator.Sensor{{ID: observerID}}, sc.Network.Sensors...) {
		m := r.add(plantsim.Probe{Sensor: s})
		m.listed, m.absent = true, true
		r.absent++
	}
	return r
}

func (r *participants) add(probe plantsim.Probe) *participant {
	m := &participant{Probe: probe, subject: wire.Subjects(r.scenario.Name).Measurement(probe.ID)}
	r.members, r.byID[probe.ID] = append(r.members, m), m
	return m
}

// reported returns the sensor that a report describes.
func reported(id string, report *peer.Report, sensors *catalog.Catalog) (estimator.Sensor, error) {
	s, fits := sensors.Sensor(report.Sensor)
	if !fits || s.ID != id || len(report.Offset) != s.Rows() && len(report.Offset) > 0 {
		return s, mesh.ErrWrongSize
	}
	if len(report.Offset) > 0 {
		s.Offset = report.Offset
	}
	return s, nil
}

func (r *participants) hear(now time.Time, id string, report *peer.Report, run uint32) error {
	if report.Model != r.model && id != observerID {
		return mesh.OtherModel(mesh.Identify(r.scenario), report.Identity)
	}
	r.expire(now)
	m := r.byID[id]
	if m == nil && len(r.members) > len(r.scenario.Network.Sensors)+maxNewcomers {
		return nil
	}
	if m == nil || !m.listed {
		s, err := reported(id, report, r.catalog)
		if err != nil {
			return err
		}
		probe, err := plantsim.NewProbe(s)
		if err != nil {
			return err
		}
		if m == nil {
			m, r.lastArrival = r.add(probe), now
		}
		m.Probe = probe
	}
	m.left, m.reported = report.Leaving, now
	if m.left {
		m.present = false
		r.release(m)
		r.forget(func(other *participant) bool { return other == m })
	} else if m.absent && report.Ready && report.Answers == run {
		m.absent, m.present, r.lastArrival = false, true, now
		r.absent--
	}
	return nil
}

// expire forgets the newcomers that have died. In lock-step, one that the ticks
// wait for is first given up on.
func (r *participants) expire(now time.Time) {
	if now.Before(r.expireAt) {
		return
	}
	r.expireAt = now.Add(reportInterval)
	r.forget(func(m *participant) bool {
		return now.Sub(m.reported) > departedAfter && (!m.present || r.scenario.Period > 0)
	})
}

// forget stops serving newcomers. One that reports again is new again.
func (r *participants) forget(departed func(*participant) bool) {
	r.members = slices.DeleteFunc(r.members, func(m *participant) bool {
		if m.listed || !departed(m) {
			return false
		}
		r.release(m)
		delete(r.byID, m.ID)
		return true
	})
}

// gathering reports whether more sensors may be about to report. Where the
// scenario lists none, there is no other way to learn of them.
func (r *participants) gathering(now time.Time) bool {
	return len(r.scenario.Network.Sensors) == 0 && (len(r.members) == 1 || now.Sub(r.lastArrival) < gatherTime)
}

func (r *participants) complete(now time.Time) bool { return r.absent == 0 && !r.gathering(now) }

// begin has the first tick wait for the newcomers so far. A later one is waited
// for once it has published.
func (r *participants) begin() {
	for _, m := range r.members {
		m.present = m.present || !m.listed && m.Rows() > 0
	}
}

func (r *participants) release(m *participant) {
	if m.awaited {
		m.awaited = false
		r.awaited--
	}
}

// await starts a tick, and returns how many must finish it.
func (r *participants) await() int {
	r.awaited = 0
	for _, m := range r.members {
		m.awaited = m.present
		if m.present {
			r.awaited++
		}
	}
	return r.awaited
}

// finished takes word that someone is done with tick k. However far behind that
// is, the next tick waits for it: a plant at full speed might never be caught.
func (r *participants) finished(id string, k, current int64) {
	if m := r.byID[id]; m != nil && !m.left {
		m.present = true
		if k == current {
			r.release(m)
		}
	}
}

// giveUp stops waiting for those who have not finished, and names them.
func (r *participants) giveUp() string {
	return r.list(func(m *participant) bool {
		m.present = m.present && !m.awaited
		return m.awaited
	})
}

func (r *participants) absentees(now time.Time) string {
	if r.gathering(now) {
		return "sensors"
	}
	return r.list(func(m *participant) bool { return m.absent })
}

func (r *participants) list(include func(*participant) bool) string {
	const most = 12
	var ids []string
	for _, m := range r.members {
		if include(m) {
			ids = append(ids, m.ID)
		}
	}
	if len(ids) > most {
		ids = append(ids[:most], "…")
	}
	return strings.Join(ids, ",")
}

func (r *participants) onlyObserverAbsent(now time.Time) bool {
	return r.absent == 1 && r.byID[observerID].absent && !r.gathering(now)
}

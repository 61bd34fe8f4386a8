package forward

import (
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/internal/mesh/catalog"
	"github.com/kalmesh/kalmesh/internal/mesh/membership"
	"github.com/kalmesh/kalmesh/internal/mesh/timeline"
	"github.com/kalmesh/kalmesh/internal/num/linalg"
	"github.com/kalmesh/kalmesh/pkg/estimator"
)

const window = 16

func scalar(id string) peer.Sensor { return peer.Sensor{ID: id, C: []float64{1}, R: []float64{1}} }

// relaying is the engine of a node a, whose one neighbour is b.
func relaying() *Engine {
	c := catalog.New(estimator.Network{Model: estimator.Model{A: linalg.Eye(1), Q: linalg.Eye(1)}})
	plan := peer.Plan{Members: []peer.Sensor{scalar("a"), scalar("b")}, Links: []peer.Link{{To: 1, Weight: 1}}}
	view := membership.New(membership.Config{Roster: membership.NewRoster(plan), Self: scalar("a"), Rounds: 1})
	view.Restart(0)
	return Start(Config{
		Catalog: c, Network: c.Listed(), Self: scalar("a"), Window: window, Rounds: 1, View: view,
		Readings: new(timeline.NewReadings(1, nil, window)), Inputs: new(timeline.NewInputs(0)),
	}, 2, peer.Belief{}, 0)
}

func (e *Engine) runTo(k int64) {
	for e.present < k {
		e.Begin(&peer.Delta{Header: peer.Header{Tick: e.present + 1}}, Relay)
	}
}

func TestTheLaterRevisionOfAReadingCountsInEitherOrder(t *testing.T) {
	for _, order := range [][]uint16{{1, 2}, {2, 1}} {
		e := relaying()
		e.runTo(1)
		for _, revision := range order {
			e.take(e.own, 1, &peer.Reading{Count: revision, Revision: revision, Y: []float64{float64(revision)}})
		}
		// A prior of 0 with variance 2, and a mean of 2 with variance 1/2.
		if x := e.Past(0).X[0]; x < 1.6-1e-12 || x > 1.6+1e-12 {
			t.Errorf("revisions %v give %v", order, x)
		}
	}
}

func TestASensorIsForgottenWithItsRecordAndItsLastReading(t *testing.T) {
	e := relaying()
	e.runTo(5)
	gone := e.store.add(scalar("gone"))
	e.take(gone, 5, &peer.Reading{Count: 1, Revision: 1, Y: []float64{1}})
	for i, want := range []bool{true, false} {
		e.runTo(int64(i+1) * window)
		if _, numbered := e.filter.numbers[gone]; numbered != want || slices.Contains(e.store.sources, gone) != want {
			t.Errorf("tick %d: the store has %d sensors and the filter %d", e.present, len(e.store.sources), len(e.filter.numbers))
		}
	}
}

func TestAStragglerFromANeighboursLastLifeIsNoNewStart(t *testing.T) {
	e := relaying()
	e.runTo(9)
	for _, d := range []peer.Delta{
		{Header: peer.Header{Tick: 9}, Forward: peer.Forward{Session: 7}},
		{Header: peer.Header{Tick: 5}, Forward: peer.Forward{Session: 6}},
	} {
		e.Take(e.config.View.Link("b"), &d)
	}
	if session := e.relay.neighbors[0].session; session != 7 {
		t.Errorf("the neighbour's session is %d", session)
	}
}

func TestAStrangersSensorIsExpectedBeforeItsFirstReading(t *testing.T) {
	e := relaying()
	e.runTo(3)
	e.config.View.Hear(e.config.View.Link("b"), &peer.Gossip{Records: []peer.Record{{Sensor: scalar("c"), Version: 1}}})
	if e.runTo(4); e.SensorID(len(e.filter.numbers)-1) != "c" {
		t.Errorf("the filter knows %d sensors", len(e.filter.numbers))
	}
}

// A place is used again a window later, and must keep nothing of the reading before.
func TestTheStoreGivesBackWhatItWasGiven(t *testing.T) {
	st := &relaying().store
	s, beside, random := st.add(scalar("c")), st.add(scalar("d")), rand.New(rand.NewPCG(1, 1))
	given, present := map[int64]peer.Reading{}, int64(window)
	for range 5000 {
		present += random.Int64N(2) * random.Int64N(3) * random.Int64N(9)
		k, revision := present-random.Int64N(window), uint16(1+random.IntN(2)*random.IntN(3))
		r := peer.Reading{Count: revision, Revision: revision, Y: []float64{random.Float64()}}
		if random.IntN(4) == 0 {
			r.Variance = []float64{1 + random.Float64()}
		}
		if isNew := s.revision(k) < int(revision); isNew != (revision > given[k].Revision) {
			t.Fatalf("tick %d: %+v after %+v is new: %v", k, r, given[k], isNew)
		} else if isNew {
			s.put(k, present, &r)
			given[k] = r
		}
		beside.put(k, present, &peer.Reading{Count: 1, Revision: 1, Y: []float64{-1}})
		for k := present - window + 1; k <= present; k++ {
			var got peer.Reading
			if s.has(k) {
				s.get(k, &got)
			}
			if !reflect.DeepEqual(got, given[k]) {
				t.Fatalf("tick %d has %+v, not %+v", k, got, given[k])
			}
		}
	}
}

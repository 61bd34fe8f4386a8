package mesh

import (
	"testing"
	"time"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
	"github.com/kalmesh/kalmesh/pkg/scenario"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// latecomer is a node in lock-step with one neighbour. Its clock stands still,
// so it publishes no tick for which it waits.
type latecomer struct {
	*Node
	t         *testing.T
	published int64
}

func (*latecomer) Send(*peer.Delta)           {}
func (*latecomer) Gossip(*peer.Gossip)        {}
func (*latecomer) Compute(job func())         { job() }
func (l *latecomer) Publish(e *wire.Estimate) { l.published = e.K }

func newLatecomer(t *testing.T) *latecomer {
	t.Helper()
	sc, err := scenario.Parse([]byte("name: open\nmodel: {A: 0.9, Q: 1}\n"), "open.yaml")
	if err != nil {
		t.Fatal(err)
	}
	sensor, err := sc.Newcomer("late", "1", "1")
	if err != nil {
		t.Fatal(err)
	}
	l := &latecomer{t: t}
	l.Node = New(Config{
		Shared: NewShared(sc.Network, sc.Options, false), Sensor: sensor, Neighbors: []string{"early"}, Timeout: time.Second,
	}, l)
	return l
}

func (l *latecomer) read(from, to int64) {
	l.t.Helper()
	for k := from; k <= to; k++ {
		if err := l.Reading(time.Unix(1, 0), &wire.Measurement{K: k, Y: []float64{1}, Run: 1}); err != nil {
			l.t.Fatal(err)
		}
	}
}

func (l *latecomer) hearNeighbor(from, to int64) {
	l.t.Helper()
	for k := from; k <= to; k++ {
		if err := l.Delta(time.Unix(1, 0), "early", &peer.Delta{Header: peer.Header{Model: l.Model(), Run: 1, Tick: k}}, false); err != nil {
			l.t.Fatal(err)
		}
	}
}

func (l *latecomer) wantPublished(k int64) {
	l.t.Helper()
	if l.published != k {
		l.t.Fatalf("the last tick published is %d, want %d", l.published, k)
	}
}

func TestNoWaitForANeighborThatIsFarAhead(t *testing.T) {
	l := newLatecomer(t)
	l.hearNeighbor(1, 1)
	l.read(1, 100)
	l.wantPublished(1)
	l.hearNeighbor(100, 100)
	l.wantPublished(100)
}

func TestNoWaitForAReadingOnceAnyLaterOneHasCome(t *testing.T) {
	l := newLatecomer(t)
	l.hearNeighbor(1, 5)
	l.wantPublished(0)
	l.read(5, 5)
	l.wantPublished(5)
	l.hearNeighbor(6, 6)
	l.wantPublished(5)
}

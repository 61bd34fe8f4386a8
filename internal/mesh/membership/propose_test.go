package membership

import (
	"errors"
	"testing"

	"github.com/kalmesh/kalmesh/internal/codec/peer"
)

func TestOnlyANodeAsListedStartsInTheScenariosFormation(t *testing.T) {
	want(t, "as listed", waiting("a", "ab").Restart(0), true)
	want(t, "in mid-run", waiting("a", "ab").Restart(5), false)
	want(t, "a stranger", waiting("x", "ab").Restart(0), false)
	n := waiting("a", "ab")
	n.config.Self.C = []float64{1}
	want(t, "with another sensor", n.Restart(0), false)
	n = waiting("a", "ab")
	n.Meet(n.Link("b"), false)
	want(t, "beside another model", n.Restart(0), false)
}

func TestASkipEndsOnlyAConsensus(t *testing.T) {
	for loop, stays := range []bool{true, false} {
		n := started("a", "ab")
		n.current.Loop = make([]float64, loop)
		n.Skip(100)
		want(t, "it stays in its formation", n.Current() != nil, stays)
	}
}

func TestAFormationMustBeForThisLifeOfTheNode(t *testing.T) {
	n := waiting("b", "ab")
	n.Restart(5)
	want(t, "for an earlier life", n.offer("a", 1, "ab", incarnation-1), false)
	want(t, "for one whose clock was ahead", n.offer("a", 2, "ab", 5000), false)
	n.Hear(n.Link("a"), &peer.Gossip{Formation: &peer.Formation{Epoch: 3, Plan: peer.EncodePlan(row("ab"))}})
	want(t, "for none", n.Next(), nil)
	want(t, "for this one", n.offer("a", 4, "ab", n.asked), true)
}

func TestANodeLeftOutAsksOnlyThroughALinkThatWorks(t *testing.T) {
	for links, asks := range map[string]bool{"ac": true, "a": false} {
		n := started("c", "abc")
		n.tell(record("b", 1, links))
		n.offer("b", 1, "ab", 0)
		want(t, "it asks", n.asked > 0, asks)
	}
}

func TestOnlyTheLowestOfAPartProposes(t *testing.T) {
	for self, proposes := range map[string]bool{"a": true, "b": false} {
		n := started(self, "acbd")
		n.tell(record("d", 1, ""))
		n.play(2, "c")
		want(t, self+" proposes", n.proposes(), proposes)
	}
}

func TestTheProposerWaitsForQuietButNotForEver(t *testing.T) {
	n := started("a", "abc")
	n.tell(record("c", 1, ""))
	want(t, "after one change", n.until("b", n.proposes), 2)

	n = started("a", "abc")
	n.tell(record("c", 1, ""))
	n.alter = func(d *peer.Delta) { d.Digest++ }
	want(t, "while a neighbour knows more", n.until("b", n.proposes), longestWait)
}

func TestWhatCallsForAnotherFormation(t *testing.T) {
	for name, c := range map[string]struct {
		change   func(*peer.Record)
		proposes bool
	}{
		"nothing new":                 {func(*peer.Record) {}, false},
		"a link that has gone":        {func(r *peer.Record) { r.Links = nil }, true},
		"a member asks":               {func(r *peer.Record) { r.Asked = 9 }, true},
		"a member knows a higher one": {func(r *peer.Record) { r.Epoch = 7 }, true},
	} {
		for epoch := range uint64(2) {
			n := started("a", "abc")
			if epoch > 0 {
				n.offer("b", epoch, "abc", 0)
			}
			r := record("c", 9, "b")
			c.change(&r)
			n.tell(r)
			if n.play(2, "b"); n.proposes() && n.Next().Epoch <= max(epoch, r.Epoch) {
				t.Errorf("%s: epoch %d beats nothing", name, n.Next().Epoch)
			}
			want(t, name, n.proposes(), c.proposes)
		}
	}
}

func TestAPlanKeepsTheScenariosOrderAndOnlyMutualLinks(t *testing.T) {
	n := started("a", "cab")
	r := record("b", 1, "ac")
	r.Asked = 1
	n.tell(r)
	if n.until("bc", n.proposes); n.Next().Members != n.config.Roster.First() {
		t.Errorf("the plan is %+v", n.Next().Members.Plan)
	}
}

func TestABrokenFormationIsAskedToEndOnce(t *testing.T) {
	n := started("b", "ab")
	n.broken = errors.New("it is broken")
	n.play(5, "a")
	want(t, "asked", n.asked, incarnation+1)
}

func TestANodeWithNoFormationRepeatsTheOneItWaitsFor(t *testing.T) {
	n := waiting("b", "ab")
	n.Restart(5)
	n.offer("a", 1, "ab", n.asked)
	n.next = nil // as if its design were not yet built
	n.play(2, "a")
	want(t, "repeated to a neighbour that has none either", n.offers != nil, true)
}

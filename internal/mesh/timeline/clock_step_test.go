package timeline

import (
	"testing"
	"time"
)

func TestTheNeighborsVoteOnAJumpOfTheClock(t *testing.T) {
	const period = time.Second
	for _, c := range []struct {
		name      string
		usual, by int64   // the messages' lead before the jump, and its size
		leads     []int64 // since then
		disputed  bool
	}{
		{"every clock is set back", 0, -3, []int64{3, 0, 0, 0}, false},
		{"only this one is", 0, -3, []int64{3, 3}, true},
		{"and one message comes three ticks late", 0, -3, []int64{3, 3, 3, 0}, true},
		{"its links are that slow", -3, -3, []int64{0, 0}, true},
		{"the machine has slept, on slow links", -3, 4, []int64{-3, -3}, false},
		{"it is set ahead", 0, 4, []int64{-4, -4}, true},
	} {
		var s clockStep
		for range 100 {
			s.noteLead(c.usual)
		}
		s.add(time.Duration(c.by)*period, period)
		var used bool
		for _, lead := range c.leads {
			used = s.hear(lead, period)
		}
		if s.votes < 0 != c.disputed || used == c.disputed {
			t.Errorf("%s: the votes are %d, and the last message is used: %v", c.name, s.votes, used)
		}
	}
}

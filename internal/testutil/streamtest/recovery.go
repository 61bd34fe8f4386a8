package streamtest

import (
	"testing"

	"gonum.org/v1/gonum/stat"

	"github.com/kalmesh/kalmesh/internal/num/mse"
	"github.com/kalmesh/kalmesh/pkg/wire"
)

// What is promised when a node goes or comes. All but MostError are in ticks.
const (
	LongestGap  = 5
	OKWithin    = 30
	ErrorWindow = 20
	MostError   = 5 // times the usual mean
)

// watched is how long the nodes are followed after a change.
const watched = OKWithin + 2*ErrorWindow

// Usual is each node's mean squared error before any fault.
type Usual map[string]float64

// Usual lets the nodes run undisturbed for a while, and measures them.
func (s *Streams) Usual(ids []string) Usual {
	s.tb.Helper()
	const ticks = 150
	from, usual := s.AwaitOK(ids...), Usual{}
	s.Await(from+ticks, ids...)
	for _, id := range ids {
		usual[id] = stat.Mean(s.squaredErrors(id, from, from+ticks), nil)
	}
	return usual
}

func (s *Streams) squaredErrors(id string, from, to int64) (squares []float64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for k := from; k <= to; k++ {
		if tick := s.tick(k); tick.Truth != nil && tick.Estimates[id] != nil {
			squares = append(squares, mse.Squared(tick.Estimates[id].X, tick.Truth))
		}
	}
	return squares
}

// Gap is the most ticks in a row that a node left out, or that passed while it
// published nothing: a node that stalls and then catches up has a gap too.
func (s *Streams) Gap(id string, from, to int64) (longest int64) {
	last := Estimate{wire.Estimate{K: from - 1}, from - 1}
	for k := from; k <= to; k++ {
		if e := s.Estimate(id, k); e != nil {
			longest, last = max(longest, e.K-last.K-1, e.Came-last.Came-1), *e
		}
	}
	return max(longest, to-last.K)
}

// untilOK counts the ticks from a change until the node is ok, in a formation
// later than the given one. Its other neighbours may hear of that formation first,
// so an earlier ok does not count.
func (s *Streams) untilOK(id string, change int64, epoch uint64) int64 {
	for k := change + 1; k < change+watched; k++ {
		if e := s.Estimate(id, k); e != nil && e.Status == wire.OK && e.Epoch > epoch {
			return max(k, e.Came) - change
		}
	}
	return watched
}

// Change is a node's going or coming.
type Change struct {
	What    string
	Tick    int64
	Others  []string // the nodes that run throughout
	Arrival string   // the node that comes, if one does
}

// Judge follows the network after a change, logs the worst figure of any node,
// and fails the test if one breaks a promise.
func (s *Streams) Judge(tb testing.TB, c Change, usual Usual) {
	tb.Helper()
	var gap, ok int64
	var ratio float64
	var epoch uint64
	end := c.Tick + watched
	s.Await(end, c.Others...)
	for _, id := range c.Others {
		if e := s.Estimate(id, c.Tick); e != nil {
			epoch = max(epoch, e.Epoch)
		}
	}
	for _, id := range c.Others {
		gap, ok = max(gap, s.Gap(id, c.Tick, end)), max(ok, s.untilOK(id, c.Tick, epoch))
		squares := s.squaredErrors(id, c.Tick-ErrorWindow+1, end)
		for i := ErrorWindow; i <= len(squares); i++ {
			ratio = max(ratio, stat.Mean(squares[i-ErrorWindow:i], nil)/usual[id])
		}
	}
	if c.Arrival != "" {
		ok = max(ok, s.untilOK(c.Arrival, c.Tick, epoch))
	}
	report := tb.Logf
	if gap > LongestGap || ok > OKWithin || !(ratio < MostError) {
		report = tb.Errorf
	}
	report("%s at tick %d: gap %d ticks (at most %d), all ok after %d (at most %d), error %.2f × usual (below %d)",
		c.What, c.Tick, gap, LongestGap, ok, OKWithin, ratio, MostError)
}

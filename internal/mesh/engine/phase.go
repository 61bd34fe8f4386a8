package engine

// Phase says which of the two methods run, and whose estimate is published.
//
//	Agreeing → Leaving → Filtering → Entering → Agreeing
//
// An objection leads to Leaving, and a formation with no loop to Filtering. One with
// a loop leads to Entering, and its settling to Agreeing. Only the functions in this
// file change it.
type Phase int

// The phases.
const (
	Filtering Phase = iota // the window alone
	Entering               // the window is published while a consensus runs
	Agreeing               // the consensus alone
	Leaving                // the consensus is published while the window fills
)

func (p Phase) publishesConsensus() bool { return p == Agreeing || p == Leaving }

// becomeFiltering ends any consensus. The next tick starts a window if there is none.
func (e *Engine) becomeFiltering() { e.phase, e.consensus = Filtering, nil }

// becomeEntering needs both a consensus and a window.
func (e *Engine) becomeEntering() { e.phase = Entering }

// becomeAgreeing ends any window.
func (e *Engine) becomeAgreeing() {
	e.phase, e.window, e.bridging, e.contradictedFor = Agreeing, nil, false, 0
}

// becomeLeaving starts a window from the estimate of an earlier tick.
func (e *Engine) becomeLeaving(from int64) {
	e.startWindow(from)
	e.phase = Leaving
}

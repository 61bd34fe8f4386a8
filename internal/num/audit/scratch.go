package audit

import (
	"sync"

	"github.com/kalmesh/kalmesh/internal/num/kalman"
)

// scratch is the memory that it takes to filter past ticks again. An auditor needs it only
// now and then, so all auditors of a process borrow it from one pool. A sync.Pool would drop
// it between two alarms.
type scratch struct {
	trial    State // where the last replay ended
	trace    kalman.Trace
	backward kalman.Backward
	search   search
	sums     sums
}

var scratchPool struct {
	sync.Mutex
	free []*scratch
}

// borrowScratch makes sure that the auditor has one, until the end of the step.
func (a *Auditor) borrowScratch() {
	if a.scratch != nil {
		return
	}
	scratchPool.Lock()
	defer scratchPool.Unlock()
	if last := len(scratchPool.free) - 1; last >= 0 {
		a.scratch, scratchPool.free = scratchPool.free[last], scratchPool.free[:last]
	} else {
		a.scratch = new(scratch)
	}
}

func (a *Auditor) returnScratch() {
	if a.scratch == nil {
		return
	}
	scratchPool.Lock()
	defer scratchPool.Unlock()
	a.scratch, scratchPool.free = nil, append(scratchPool.free, a.scratch)
}

func (a *Auditor) emptyTrace() *kalman.Trace {
	a.trace.Reset()
	return &a.trace
}

package timeline

import "time"

// overload notices that the machine cannot keep up with the period.
//
// Left alone, the nodes of such a machine would take each other's slowness for death, and
// every new formation would add to the load. So an overloaded node waits for its neighbours
// far beyond the period, which keeps them all on one tick. When that tick has grown old they
// skip to the present together: one begins, and the others follow its message.
//
// There are two signs of it: the node is run long after it asked to be, or it has a backlog and
// its ticks still take longer than the period. Any pause gives one sign, so it takes several.
type overload struct {
	period time.Duration

	signs  int
	signAt time.Time     // of the last
	calm   time.Duration // since then
	ranAt  time.Time

	laggedAt  time.Time     // when a neighbour was last heard to lag by half a backlog
	tickTime  time.Duration // the mean of the recent ticks that had a backlog
	resumedAt int64         // the tick after the last skip
}

const (
	// A backlog is of more ticks than a node holds of a neighbour's messages. A delay is as
	// long as those, and longer than a healthy machine's hiccups.
	leastBacklog, leastDelay = 8, 50 * time.Millisecond
	// provesOverload signs make an overload. They are forgotten after twice the node's patience
	// without one. An overload is remembered for longer: a node that ends it too soon runs
	// ahead of its neighbours, and loses them.
	provesOverload, signMemory, overloadMemory = 3, 2, 8
	// An overloaded node lags by about longestLag before it skips, and by no fewer
	// ticks than these. It waits about as long for a neighbour.
	longestLag, leastLagTicks = time.Second, 32
	// leastRun ticks come between two skips, so that a formation has time to be agreed,
	// unless the lag grows many times over meanwhile.
	leastRun = 16
	// MostLagTicks is the most ticks that longestLag is taken for.
	MostLagTicks = 256
)

func (o *overload) active() bool { return o.signs >= provesOverload }

func (o *overload) lagTicks() int64 {
	return min(max(int64(longestLag/o.period), leastLagTicks), MostLagTicks)
}

// patience is how long a round waits for a neighbour.
func (o *overload) patience() time.Duration {
	return max(time.Duration(o.lagTicks())*min(o.period, LongestWallWait), longestLag)
}

// pass counts the time since the last sign, but not that in which the node was not run.
func (o *overload) pass(now time.Time) {
	memory := time.Duration(signMemory)
	if o.active() {
		memory = overloadMemory
	}
	o.calm, o.ranAt = o.calm+min(now.Sub(o.ranAt), o.patience()/4), now
	if o.calm/memory > o.patience() {
		o.signs, o.calm, o.tickTime = 0, 0, 0
	}
}

func (o *overload) note(now time.Time) {
	o.signs, o.signAt, o.calm = min(o.signs+1, provesOverload), now, 0
}

// skips reports whether to skip to the tick that is due, given the last that is done.
func (o *overload) skips(due, closed int64) bool {
	run, lag := closed+1-o.resumedAt, due-closed
	return o.active() && lag > o.lagTicks() && (run == 0 || run >= leastRun || lag > leastRun/2*o.lagTicks())
}

// begin is told of each tick that begins, how long the last took, and how many more are due.
// Once the node is overloaded its ticks prove nothing: its long waits for lost messages would keep it so.
func (o *overload) begin(now time.Time, took time.Duration, backlog int64) {
	const memory = 16 // ticks
	if o.period == 0 || o.active() || backlog < leastBacklog {
		return
	}
	// It takes several ticks, however slow, to raise the mean above the period.
	if o.tickTime += (min(took, memory/4*o.period) - o.tickTime) / memory; o.tickTime > o.period && took > o.period {
		o.note(now)
	}
}

// Delayed is told for how long the host has kept the node's deadline or its messages waiting.
// Only the host can tell a node that is starved from one that is idle.
func (t *Timeline) Delayed(now time.Time, delay time.Duration) {
	o := &t.overload
	if o.period == 0 {
		return
	}
	o.pass(now)
	// Nodes that are overloaded wait for each other, which keeps the delays short. So beside a
	// backlog, the node's own or a neighbour's, a delay of one period is a sign.
	unseen, behind := min(delay, now.Sub(o.signAt)), t.clock.Due()-t.closed > leastBacklog
	lagging := now.Sub(o.laggedAt)/leastBacklog < o.period
	long := unseen > leastDelay && unseen/leastBacklog > o.period
	if long || o.active() && behind && delay > o.period || lagging && unseen > max(o.period, leastDelay) {
		o.note(now)
	}
}

// Overloaded reports whether the node has lately been unable to keep up, and so may skip ticks.
func (t *Timeline) Overloaded() bool { return t.overload.active() }

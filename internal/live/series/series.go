// Package series has the types in which the history is read. They are apart from
// package history so that their users need not link SQLite.
package series

import "time"

// Kind says what a series holds.
type Kind string

// The kinds of series. The last four are marks, which have a sample only on the
// ticks on which they hold.
const (
	Estimate Kind = "estimate" // Name is the output
	Reading  Kind = "reading"  // Name is the sensor, and Part its row from 1
	Input    Kind = "input"    // Part is the input's number from 1
	Reported Kind = "reported" // the noise that came with a reading; Part is its field, after the row if there are several
	Outlier  Kind = "outlier"  // as Reading, with the value that was rejected
	Fault    Kind = "fault"    // Name is the sensor, and Part the kind of fault
	Status   Kind = "status"   // Name is the central status if it is not ok, and Part its cause
	Unseen   Kind = "unseen"   // Name is the state or output that no reading shows
)

// Key names a series. Since it holds no index, a series goes on when the scenario
// gains or loses others.
type Key struct {
	Kind               Kind
	Name, Part, Target string
}

// Bucket sums up the samples of one series in a stretch of time.
type Bucket struct {
	Time            time.Time // the mean of the samples' times
	Mean, Low, High float64
	SD              float64 // the mean of their standard deviations; 0 if they have none
}

// Event is a line of the timeline.
type Event struct {
	Time       time.Time
	Kind, Text string
}

// Query asks for a stretch of the history.
type Query struct {
	From, To time.Time
	Wants    func(Key) bool
}

// Range is a stretch of the history, coarse enough to draw.
type Range struct {
	Width  time.Duration    // of a bucket
	Series map[Key][]Bucket // oldest first, and without the empty ones
	Events []Event          // the last of the stretch, oldest first
	Oldest time.Time        // of the whole history; zero if that is empty
}

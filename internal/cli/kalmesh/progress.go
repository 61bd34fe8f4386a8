package kalmesh

import (
	"context"
	"fmt"
	"io"
	"time"

	"github.com/schollz/progressbar/v3"
)

// progress tells how far a long job has come, and nothing of a short one. On a
// terminal it is a bar, and elsewhere a line now and then.
type progress struct {
	out      io.Writer
	terminal bool
	due      time.Time // of the next drawing
	bar      *progressbar.ProgressBar
}

const (
	progressSteps = 1000
	// A job is long after progressDelay. A bar is then redrawn often, and a line seldom.
	progressDelay, barInterval, lineInterval = time.Second, 100 * time.Millisecond, 2 * time.Second
)

func newProgress(out io.Writer) *progress {
	_, _, terminal := terminalSize(out)
	return &progress{out: out, terminal: terminal, due: time.Now().Add(progressDelay)}
}

// report takes the share of a task that is done, or a negative one if that is
// unknown. A bar that cannot be drawn is no reason to stop, so errors are dropped.
func (p *progress) report(task string, share float64) {
	if time.Until(p.due) > 0 {
		return
	}
	if !p.terminal {
		p.due = time.Now().Add(lineInterval)
		if share >= 0 {
			task = fmt.Sprintf("%s: %.0f%%", task, 100*share)
		}
		fmt.Fprintln(p.out, task)
		return
	}
	p.due = time.Now().Add(barInterval)
	if p.bar == nil {
		p.bar = progressbar.NewOptions(progressSteps, progressbar.OptionSetWriter(p.out), progressbar.OptionSetPredictTime(false))
	}
	p.bar.Describe(fmt.Sprintf("%-25s", task))
	_ = p.bar.Set(min(int(max(share, 0)*progressSteps), progressSteps-1)) // a full bar would take no further task
}

// of reports on one task.
func (p *progress) of(task string) func(share float64) {
	return func(share float64) { p.report(task, share) }
}

// clear takes the bar off the terminal.
func (p *progress) clear() {
	if p.bar != nil {
		_ = p.bar.Clear()
		p.bar = nil
	}
}

// interruptible runs a job that may ignore an interrupt, such as a read of standard input, and
// returns early if one comes. The job is then abandoned, so the program should exit.
func interruptible[Result any](ctx context.Context, job func() (Result, error)) (Result, error) {
	var result, none Result
	done := make(chan error, 1)
	go func() {
		var err error
		result, err = job()
		done <- err
	}()
	select {
	case <-ctx.Done():
		return none, ctx.Err()
	case err := <-done:
		return result, err
	}
}

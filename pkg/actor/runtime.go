// Package actor has kalmesh's three actors: the [Plant], a [Sensor] for each
// node, and the [Observer]. They share nothing but NATS subjects, so they run
// alike in one process or on many machines, and may start in any order.
//
// One goroutine owns each actor's state. It takes messages from a bounded mailbox
// and wakes at the actor's deadline. An actor that panics is started afresh.
// One whose connection is closed for good returns [nats.ErrConnectionClosed].
package actor

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime/debug"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/kalmesh/kalmesh/internal/mesh/consensus"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

// behavior is an actor's state from one start to its stop. Only the runtime's goroutine calls it.
type behavior interface {
	start(now time.Time) error
	receive(now time.Time, msg *nats.Msg) error
	// wake is called at the deadline, or before it.
	wake(now time.Time) error
	deadline() time.Time
	stop()
}

// errFinished ends an actor that has done its job.
var errFinished = errors.New("finished")

// panicked is the error after which an actor is started afresh.
type panicked struct{ cause, stack string }

func (p *panicked) Error() string { return "panic: " + p.cause }

// guard turns a panic of f into its error.
func guard(f func() error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = &panicked{fmt.Sprint(cause), string(debug.Stack())}
		}
	}()
	return f()
}

// supervise starts an actor again after each panic, until ctx ends or it returns.
// It gives up on an actor that keeps panicking.
func supervise(ctx context.Context, log *slog.Logger, newMailbox func() *mailbox, newState func(*mailbox) behavior) error {
	const mostRestarts, forgiveAfter, pause = 5, time.Minute, 20 * time.Millisecond
	for restarts := 0; ; restarts++ {
		born, box := time.Now(), newMailbox()
		err := guard(func() error { return serve(ctx, box, newState(box)) })
		box.close()
		crash, crashed := errors.AsType[*panicked](err)
		if errors.Is(err, errFinished) {
			return nil
		}
		if time.Since(born) > forgiveAfter {
			restarts = 0
		}
		if !crashed || restarts == mostRestarts {
			return err
		}
		log.Error("restarting after a panic", "cause", crash.cause, "stack", crash.stack)
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(pause << restarts):
		}
	}
}

// serve waits on the mailbox alone, because a select over everything else that can
// happen would cost as much as a node's arithmetic. Those things set a flag, and nudge it.
func serve(ctx context.Context, box *mailbox, b behavior) (err error) {
	var rang atomic.Bool
	timer := time.AfterFunc(time.Hour, func() {
		rang.Store(true)
		box.nudge()
	})
	defer timer.Stop()
	ending, release := box.watch(ctx)
	defer release()
	var alarm, armedAt time.Time
	armed := false
	for err = b.start(time.Now()); err == nil; {
		// Most deadlines are met, so the timer is only ever brought forward.
		if deadline := b.deadline(); !armed || deadline.Before(alarm) {
			alarm, armedAt, armed = deadline, time.Now(), true
			timer.Reset(deadline.Sub(armedAt))
		}
		msg := <-box.messages
		if cause := ending.Load(); cause != nil {
			err = *cause
			break
		}
		// What has already come is in time, however late this goroutine is.
		due, now := rang.Swap(false), time.Now()
		if err = deliver(now, msg, box, b); err == nil {
			err = drain(now, box, b)
		}
		if due && err == nil {
			now = time.Now()
			box.delay = max(min(now.Sub(alarm), now.Sub(armedAt)), 0)
			armed, err = false, b.wake(now)
		}
		if rang.Load() || ending.Load() != nil {
			box.nudge() // the drain may have taken its own
		}
	}
	b.stop()
	return err
}

// drain hands over the messages that are waiting, but none that come meanwhile.
func drain(now time.Time, box *mailbox, b behavior) error {
	for range len(box.messages) {
		if err := deliver(now, <-box.messages, box, b); err != nil {
			return err
		}
	}
	return nil
}

func deliver(now time.Time, msg *nats.Msg, box *mailbox, b behavior) error {
	if msg == nil || !box.admit(now, msg) {
		return nil
	}
	return b.receive(now, msg)
}

// check refuses what would break a subject or overflow a deadline.
func check(sc *scenario.Scenario) error {
	const shortest, longest = time.Microsecond, 10 * 366 * 24 * time.Hour
	if sc.Period != 0 && (sc.Period < shortest || sc.Period > longest) {
		return fmt.Errorf("the period is %v; give one from a microsecond to ten years, or 0 for lock-step", sc.Period)
	}
	if sc.Targets != nil && !consensus.MayForward(sc.Options) {
		return errors.New("a network with targets forwards its readings; remove `method: consensus`, `tuning: paper` and `form: polynomial`")
	}
	return scenario.CheckID(sc.Name)
}

func earliest(a, b time.Time) time.Time {
	if b.Before(a) {
		return b
	}
	return a
}

func orDiscard(log *slog.Logger) *slog.Logger {
	if log == nil {
		return slog.New(slog.DiscardHandler)
	}
	return log
}

package actor

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/kalmesh/kalmesh/internal/codec/fragment"
)

// mailbox is an actor's way to and from NATS. All subscriptions feed one bounded
// channel, which keeps each publisher's order across subjects. When it is full
// the newest messages are dropped and counted.
type mailbox struct {
	conn          *nats.Conn
	log           *slog.Logger
	messages      chan *nats.Msg
	subscriptions map[string]*nats.Subscription
	dropped       uint64 // by subscriptions that have ended
	parts         fragment.Joiner
	closed        chan nats.Status
	failures      chan error    // of the actor's slow jobs
	delay         time.Duration // with which the actor was last woken

	refused    *atomic.Uint64
	complaints int // since quietUntil was set
	held       int // and how many were not logged
	quietUntil time.Time
}

func newMailbox(conn *nats.Conn, log *slog.Logger, size int, refused *atomic.Uint64) *mailbox {
	return &mailbox{
		conn: conn, log: log, messages: make(chan *nats.Msg, size), refused: refused,
		subscriptions: map[string]*nats.Subscription{},
		closed:        conn.StatusChanged(nats.CLOSED), failures: make(chan error, 1),
	}
}

// nudge ends a wait for the next message, with a nil one. A full mailbox has no wait to end.
func (m *mailbox) nudge() {
	select {
	case m.messages <- nil:
	default:
	}
}

// watch nudges the mailbox once the actor must end, and sets the cause before that.
func (m *mailbox) watch(ctx context.Context) (ending *atomic.Pointer[error], release func()) {
	ending = new(atomic.Pointer[error])
	ctx, release = context.WithCancel(ctx)
	go func() {
		cause := errFinished
		select {
		case <-ctx.Done():
		case cause = <-m.failures:
		case <-m.closed:
			cause = nats.ErrConnectionClosed
		}
		ending.Store(&cause)
		m.nudge()
	}()
	return ending, release
}

// work runs a job on the caller's goroutine. If it panics, the actor restarts.
func (m *mailbox) work(job func()) {
	if err := guard(func() error { job(); return nil }); err != nil {
		select {
		case m.failures <- err:
		default:
		}
	}
}

// subscribe passes over the subjects that it has already.
func (m *mailbox) subscribe(subjects ...string) error {
	for _, subject := range subjects {
		if m.subscriptions[subject] != nil {
			continue
		}
		sub, err := m.conn.ChanSubscribe(subject, m.messages)
		if err != nil {
			return fmt.Errorf("subscribing to %s: %w", subject, err)
		}
		m.subscriptions[subject] = sub
	}
	return nil
}

// unsubscribe ends one subscription. Messages that are in the mailbox still come.
func (m *mailbox) unsubscribe(subject string) {
	sub := m.subscriptions[subject]
	if sub == nil {
		return
	}
	m.dropped += droppedBy(sub)
	_ = sub.Unsubscribe() // it fails only if the connection is closed
	delete(m.subscriptions, subject)
	m.parts.Drop(subject)
}

// publish treats a message that cannot be sent as lost, which the protocol allows.
func (m *mailbox) publish(subject string, data []byte) {
	err := m.conn.Publish(subject, data)
	if !errors.Is(err, nats.ErrMaxPayload) {
		return
	}
	if private(subject) {
		err = m.publishInParts(subject, data)
	}
	if err != nil {
		m.complain(time.Now(), "cannot send a message", subject, err)
	}
}

func (m *mailbox) publishInParts(subject string, data []byte) error {
	parts, err := fragment.Split(data, int(m.conn.MaxPayload()))
	if err != nil {
		return err
	}
	for part := range parts {
		if m.conn.Publish(subject, part) != nil {
			break // lost, as a whole message would be
		}
	}
	return nil
}

// private reports whether a subject's messages describe sensors or a whole network,
// and so may be of any size. Only kalmesh reads them.
func private(subject string) bool {
	kind, _ := topic(subject)
	return (kind == "delta" || kind == "report") && strings.HasPrefix(subject, "kalmesh.")
}

// largestMessage holds the estimate of the largest model several times over.
const largestMessage = 64 << 10

var errOversized = fmt.Errorf("it is larger than %d KiB", largestMessage>>10)

// admit reports whether a message is ready for the actor, and makes the last part
// of a large one the whole. It spares the decoders what is oversized, as their
// memory grows to the longest list that they have read.
func (m *mailbox) admit(now time.Time, msg *nats.Msg) bool {
	m.parts.Expire(now)
	switch {
	case fragment.IsPart(msg.Data) && private(msg.Subject):
		whole, err := m.parts.Add(now, msg.Subject, msg.Data)
		m.refuse(now, msg, err)
		msg.Data = whole
		return whole != nil
	case len(msg.Data) > largestMessage && !private(msg.Subject):
		m.refuse(now, msg, errOversized)
		return false
	}
	return true
}

// refuse counts a message that was dropped as invalid, and logs why.
func (m *mailbox) refuse(now time.Time, msg *nats.Msg, cause error) {
	if cause != nil {
		m.refused.Add(1)
		m.complain(now, "dropped a message", msg.Subject, cause)
	}
}

// complain logs a few lines in each interval, and then only counts.
func (m *mailbox) complain(now time.Time, what, subject string, cause error) {
	const lines, interval = 3, 10 * time.Second
	if now.After(m.quietUntil) {
		if m.held > 0 {
			m.log.Warn("more warnings like the last were not logged", "count", m.held)
		}
		m.complaints, m.held, m.quietUntil = 0, 0, now.Add(interval)
	}
	m.complaints++
	if m.complaints > lines {
		m.held++
		return
	}
	m.log.Warn(what, "subject", subject, "cause", cause)
}

// overflowed is the number of messages that found the mailbox full.
func (m *mailbox) overflowed() uint64 {
	total := m.dropped
	for _, sub := range m.subscriptions {
		total += droppedBy(sub)
	}
	return total
}

func droppedBy(sub *nats.Subscription) uint64 {
	if dropped, err := sub.Dropped(); err == nil && dropped > 0 {
		return uint64(dropped)
	}
	return 0
}

// close gives the last messages a moment to leave.
func (m *mailbox) close() {
	m.conn.RemoveStatusListener(m.closed)
	for subject := range m.subscriptions {
		m.unsubscribe(subject)
	}
	if m.conn.IsConnected() {
		_ = m.conn.FlushTimeout(time.Second) // there is nobody left to tell
	}
}

// topic splits kalmesh.NAME.KIND.ID into its last two parts.
func topic(subject string) (kind, id string) {
	_, rest, _ := strings.Cut(subject, ".")
	_, rest, _ = strings.Cut(rest, ".")
	kind, id, _ = strings.Cut(rest, ".")
	return kind, id
}

package actor

import (
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
)

// mailbox is an actor's way to and from NATS. All subscriptions feed one bounded
// channel, which keeps each publisher's order across subjects. When it is full
// the newest messages are dropped and counted.
type mailbox struct {
	conn          *nats.Conn
	log           *slog.Logger
	messages      chan *nats.Msg
	subscriptions []*nats.Subscription
	closed        chan nats.Status
	failures      chan error // of the actor's slow jobs

	refused    *atomic.Uint64
	complaints int // since quietUntil was set
	held       int // and how many were not logged
	quietUntil time.Time
}

func newMailbox(conn *nats.Conn, log *slog.Logger, size int, refused *atomic.Uint64) *mailbox {
	return &mailbox{
		conn: conn, log: log, messages: make(chan *nats.Msg, size), refused: refused,
		closed: conn.StatusChanged(nats.CLOSED), failures: make(chan error, 1),
	}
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

func (m *mailbox) subscribe(subjects ...string) error {
	for _, subject := range subjects {
		sub, err := m.conn.ChanSubscribe(subject, m.messages)
		if err != nil {
			return fmt.Errorf("subscribing to %s: %w", subject, err)
		}
		m.subscriptions = append(m.subscriptions, sub)
	}
	return nil
}

// publish treats a message that cannot be sent as lost, which the protocol allows.
func (m *mailbox) publish(subject string, data []byte) {
	if err := m.conn.Publish(subject, data); errors.Is(err, nats.ErrMaxPayload) {
		m.complain(time.Now(), "cannot send a message", subject, err)
	}
}

// largestMessage holds the estimate of the largest model several times over.
const largestMessage = 64 << 10

var errOversized = fmt.Errorf("it is larger than %d KiB", largestMessage>>10)

// oversized spares the decoders, whose memory grows to the longest list that they
// have read. Only what describes sensors or a whole network can need more.
func oversized(msg *nats.Msg) bool {
	if len(msg.Data) <= largestMessage {
		return false
	}
	kind, _ := topic(msg.Subject)
	return kind != "delta" && kind != "report"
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
	if m.complaints++; m.complaints > lines {
		m.held++
		return
	}
	m.log.Warn(what, "subject", subject, "cause", cause)
}

// overflowed is the number of messages that found the mailbox full.
func (m *mailbox) overflowed() uint64 {
	var total uint64
	for _, sub := range m.subscriptions {
		if dropped, err := sub.Dropped(); err == nil && dropped > 0 {
			total += uint64(dropped)
		}
	}
	return total
}

// close gives the last messages a moment to leave.
func (m *mailbox) close() {
	m.conn.RemoveStatusListener(m.closed)
	for _, sub := range m.subscriptions {
		_ = sub.Unsubscribe() // it fails only if the connection is closed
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

package broker

import (
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
)

// MQTT 3.1.1 gives a persistent session no end, and nats-server keeps it for ever. So the
// broker ends those whose client has been away for long. A client that returns later is told
// that it has no session, and subscribes again. The server's ConsumerInactiveThreshold would
// not do: it drops the subscriptions, but still tells the client that it has them.
const sessionAge, sweepInterval = 7 * 24 * time.Hour, time.Hour

// These are the server's own names.
const (
	sessionStream, sessionPrefix = "$MQTT_sess", "$MQTT.sess."
	releaseStream                = "$MQTT_out"
	// The servers of a cluster watch each other's replies on this subject, followed by a
	// session's hash, and forget their own copy of a session that another has written.
	takeoverPrefix = "$MQTT.JSA.kalmesh.SP."
)

// session is the part of the server's record of a session that is needed to end it.
type session struct {
	ID        string              `json:"id"`
	Clean     bool                `json:"clean,omitempty"`
	Consumers map[string]consumer `json:"cons,omitempty"`   // one for each subscription
	Release   *consumer           `json:"pubrel,omitempty"` // for QoS 2
}

type consumer struct {
	Name string `json:"durable_name"`
}

// sweeper ends abandoned sessions.
type sweeper struct {
	server    *server.Server
	conn      *nats.Conn
	jetStream nats.JetStreamContext
	log       *slog.Logger
	// absentSince is, by client id, the first sweep that found it away. It is not stored,
	// since a client cannot connect while the broker is down.
	absentSince map[string]time.Time
}

func (b *Broker) newSweeper(log *slog.Logger) *sweeper {
	return &sweeper{server: b.server, conn: b.store.conn, jetStream: b.store.jetStream, log: log}
}

func (s *sweeper) run(ctx context.Context) {
	ticker := time.NewTicker(sweepInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case now := <-ticker.C:
			if err := s.sweep(now); err != nil && ctx.Err() == nil {
				s.log.Warn("cannot end the sessions of absent MQTT clients", "cause", err)
			}
		}
	}
}

func (s *sweeper) sweep(now time.Time) error {
	stream, err := s.jetStream.StreamInfo(sessionStream, &nats.StreamInfoRequest{SubjectsFilter: sessionPrefix + ">"})
	if errors.Is(err, nats.ErrStreamNotFound) { // no MQTT client has connected yet
		return nil
	} else if err != nil {
		return err
	}
	connections, err := s.server.Connz(&server.ConnzOptions{Limit: math.MaxInt32})
	if err != nil {
		return err
	}
	connected, absent := map[string]bool{}, map[string]time.Time{}
	for _, c := range connections.Conns {
		connected[c.MQTTClient] = true
	}
	for subject := range stream.State.Subjects {
		var stored session
		record, failure := s.jetStream.GetLastMsg(sessionStream, subject)
		if failure != nil || json.Unmarshal(record.Data, &stored) != nil || connected[stored.ID] {
			continue // a record is gone if its client has just ended the session
		}
		// Every connection writes the record, so its time shows a visit between two sweeps.
		since, known := s.absentSince[stored.ID]
		if !known || record.Time.After(since) {
			since = now
		}
		if absent[stored.ID] = since; now.Sub(since) >= sessionAge {
			err = errors.Join(err, s.end(stored, record))
		}
	}
	s.absentSince = absent
	return err
}

// end first takes the session over, as another server would, and marks it as clean. That
// write fails if the client has connected since the record was read.
func (s *sweeper) end(stored session, record *nats.RawStreamMsg) error {
	takeover := nats.NewMsg(record.Subject)
	takeover.Reply = takeoverPrefix + strings.TrimPrefix(record.Subject, sessionPrefix) + ".end"
	takeover.Header.Set(nats.ExpectedLastSubjSeqHdr, strconv.FormatUint(record.Sequence, 10))
	takeover.Data, _ = json.Marshal(session{ID: stored.ID, Clean: true}) // it has only text and a flag
	replies, err := s.conn.SubscribeSync(takeover.Reply)
	if err != nil {
		return err
	}
	defer func() { _ = replies.Unsubscribe() }() // it fails only if the connection has closed
	if err := s.conn.PublishMsg(takeover); err != nil {
		return err
	}
	reply, err := replies.NextMsg(storeTimeout)
	if err != nil {
		return err
	}
	var written server.JSPubAckResponse
	if err := json.Unmarshal(reply.Data, &written); err != nil || written.Error != nil || written.PubAck == nil {
		return err
	}
	s.log.Info("ended the session of an MQTT client that has been away for a week", "client", stored.ID)
	for _, c := range stored.Consumers {
		err = errors.Join(err, s.jetStream.DeleteConsumer(backlogStream, c.Name))
	}
	if stored.Release != nil {
		err = errors.Join(err, s.jetStream.DeleteConsumer(releaseStream, stored.Release.Name))
	}
	return errors.Join(err, s.jetStream.DeleteMsg(sessionStream, written.Sequence))
}

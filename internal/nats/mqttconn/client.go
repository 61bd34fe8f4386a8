package mqttconn

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"sync/atomic"
	"syscall"
	"time"

	paho "github.com/eclipse/paho.mqtt.golang"
	"github.com/eclipse/paho.mqtt.golang/packets"
)

const (
	// A link that has gone silent is noticed within keepAlive + timeout.
	keepAlive = 10 * time.Second
	timeout   = 5 * time.Second // for a connection, an answer or a write
	// The pause between attempts doubles from the first to the longest.
	firstPause, longestPause = 100 * time.Millisecond, 2 * time.Second
	// remindEvery is how often a broker that stays away is logged again.
	remindEvery = 10 * time.Minute
	// largestPacket bounds the memory that one message can take. A larger one ends the connection.
	largestPacket = 16 << 20
	// subscriptionRefused is MQTT's return code for a filter that is not allowed.
	subscriptionRefused = 0x80
)

// ErrRefused is the cause when a broker is there, but the login or the certificates do not fit.
var ErrRefused = errors.New("cannot log in")

// Message is one from the broker.
type Message struct {
	Topic string
	Data  []byte
	// Retained marks a message that the broker had stored before the subscription
	// began. A fresh one is never marked, even if its device asked to retain it.
	Retained bool
}

// Session is what a client does on each of its connections.
type Session struct {
	Filters []string
	// Receive is called for one message at a time, in order. While it runs, the broker waits.
	Receive func(Message)
	// Connected, if set, is called once each connection has its subscriptions.
	Connected func()
	// StatusTopic, if set, has the retained word online, or offline once the client is gone.
	StatusTopic string
}

// Client keeps a connection to a broker, and makes a new one whenever it is lost.
// It keeps no session there, so nothing is delivered late in either direction.
type Client struct {
	broker  *Broker
	session Session
	log     *slog.Logger
	id      string
	conn    atomic.Pointer[connection] // nil while there is none
}

type connection struct {
	paho.Client
	lost chan error
}

// NewClient returns a client that is not connected yet.
func (b *Broker) NewClient(session Session, log *slog.Logger) *Client {
	// Every broker must take an id of up to 23 letters and digits.
	return &Client{broker: b, session: session, log: log.With("url", b.String()), id: "kalmesh" + rand.Text()[:16]}
}

// Connect makes one attempt. A broker that refuses the login is [ErrRefused].
func (c *Client) Connect(ctx context.Context) error {
	conn := &connection{lost: make(chan error, 1)}
	options := paho.NewClientOptions().
		SetClientID(c.id).SetUsername(c.broker.user).SetPassword(c.broker.password).SetTLSConfig(c.broker.tls).
		SetProtocolVersion(4).SetAutoReconnect(false).SetMaxIncomingPacketSize(largestPacket).
		SetKeepAlive(keepAlive).SetPingTimeout(timeout).SetConnectTimeout(timeout).SetWriteTimeout(timeout).
		SetConnectionLostHandler(func(_ paho.Client, err error) { conn.lost <- err }).
		SetDefaultPublishHandler(func(_ paho.Client, m paho.Message) {
			c.session.Receive(Message{Topic: m.Topic(), Data: m.Payload(), Retained: m.Retained()})
		})
	options.Servers = append(options.Servers, c.broker.url)
	if c.session.StatusTopic != "" {
		options.SetWill(c.session.StatusTopic, "offline", 0, true)
	}
	conn.Client = paho.NewClient(options)
	err := wait(ctx, conn.Connect())
	if err == nil {
		err = c.subscribe(ctx, conn)
	}
	if err != nil {
		conn.Disconnect(0)
		return c.explain(err)
	}
	c.conn.Store(conn)
	c.setStatus("online")
	if c.session.Connected != nil {
		c.session.Connected()
	}
	return nil
}

func (c *Client) subscribe(ctx context.Context, conn *connection) error {
	if len(c.session.Filters) == 0 {
		return nil
	}
	filters := map[string]byte{}
	for _, filter := range c.session.Filters {
		filters[filter] = 0
	}
	token := conn.SubscribeMultiple(filters, nil)
	if err := wait(ctx, token); err != nil {
		return err
	}
	if answer, ok := token.(*paho.SubscribeToken); ok {
		for filter, code := range answer.Result() {
			if code == subscriptionRefused {
				c.log.Error("the MQTT broker does not let this user subscribe", "topic", filter)
			}
		}
	}
	return nil
}

func wait(ctx context.Context, token paho.Token) error {
	select {
	case <-token.Done():
		return token.Error()
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(2 * timeout):
		return errors.New("it does not answer")
	}
}

// explain says what to do about a failed attempt.
func (c *Client) explain(err error) error {
	refused := func(advice string) error {
		return fmt.Errorf("%w to %s (%w): %s", ErrRefused, c.broker, err, advice)
	}
	_, untrusted := errors.AsType[*tls.CertificateVerificationError](err)
	operation, isOperation := errors.AsType[*net.OpError](err)
	switch {
	case errors.Is(err, packets.ErrorRefusedNotAuthorised), errors.Is(err, packets.ErrorRefusedBadUsernameOrPassword):
		return refused("check --mqtt-user and --mqtt-password, or MQTT_USER and MQTT_PASSWORD")
	case untrusted:
		return refused("give its authority with --mqtt-ca, and use the host name that is in its certificate")
	case isOperation && operation.Op == "remote error": // an alert from the other end's TLS
		return refused("it may want a client certificate: see --mqtt-cert and --mqtt-key")
	case errors.Is(err, io.EOF), errors.Is(err, syscall.ECONNRESET):
		return fmt.Errorf("%s hung up (%w): check whether that port has TLS, which is mqtts://, or wants a client certificate", c.broker, err)
	}
	return fmt.Errorf("cannot reach %s: %w", c.broker, err)
}

// Run keeps the client connected until ctx ends, and then disconnects it. It may
// follow a Connect, whether that failed or not.
func (c *Client) Run(ctx context.Context) {
	var remindAt time.Time
	var wasRefused bool
	for pause := firstPause; ; pause = min(2*pause, longestPause) {
		if conn := c.conn.Load(); conn != nil {
			since := time.Now()
			if !c.hold(ctx, conn) {
				return
			}
			if remindAt = time.Now().Add(remindEvery); time.Since(since) > longestPause {
				pause = firstPause
			}
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		}
		err := c.Connect(ctx)
		refused := errors.Is(err, ErrRefused)
		switch {
		case err == nil:
			c.log.Info("connected to the MQTT broker")
		case ctx.Err() != nil:
			return
		case refused != wasRefused || time.Now().After(remindAt):
			c.log.Warn("waiting for the MQTT broker", "cause", err)
			remindAt = time.Now().Add(remindEvery)
		}
		wasRefused = refused
	}
}

// hold waits until the connection is lost, and returns false if ctx ended first.
func (c *Client) hold(ctx context.Context, conn *connection) bool {
	defer c.conn.Store(nil)
	select {
	case err := <-conn.lost:
		c.log.Warn("lost the MQTT broker; trying again until it is back", "cause", err)
		return true
	case <-ctx.Done():
		const graceMilliseconds = 250
		c.setStatus("offline") // a broker drops the will of a client that says goodbye
		conn.Disconnect(graceMilliseconds)
		return false
	}
}

func (c *Client) setStatus(word string) {
	if c.session.StatusTopic != "" {
		c.Publish(Message{Topic: c.session.StatusTopic, Data: []byte(word), Retained: true})
	}
}

// Publish sends a message at QoS 0, and returns false if it had to drop it. The
// caller may not change its data afterwards.
func (c *Client) Publish(m Message) bool {
	conn := c.conn.Load()
	if conn == nil {
		return false
	}
	token := conn.Publish(m.Topic, 0, m.Retained, m.Data)
	return token.WaitTimeout(timeout) && token.Error() == nil
}

// IsConnected may be called at any time.
func (c *Client) IsConnected() bool { return c.conn.Load() != nil }

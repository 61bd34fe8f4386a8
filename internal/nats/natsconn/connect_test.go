package natsconn_test

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"go.uber.org/goleak"

	"github.com/kalmesh/kalmesh/internal/nats/broker"
	"github.com/kalmesh/kalmesh/internal/nats/natsconn"
	"github.com/kalmesh/kalmesh/internal/testutil/natstest"
)

func TestWaitsForABrokerAndSaysSoOnce(t *testing.T) {
	t.Parallel()
	link := newRelay(t, "")
	conn, log := connect(t, natsconn.Config{URLs: link.url()},
		nats.CustomReconnectDelay(nil), nats.ReconnectWait(0), nats.ReconnectJitter(0, 0))
	sub, err := conn.SubscribeSync("early")
	natstest.Must(t, err)
	natstest.Await(t, "more attempts than the library's 60", func() bool { return link.accepted.Load() > 100 })

	link.point(natstest.Start(t, broker.Config{}).URL())
	natstest.Await(t, "the connection", conn.IsConnected)
	natstest.Must(t, conn.Publish("early", nil))
	_, err = sub.NextMsg(natstest.Patience)
	natstest.Must(t, err)
	if n := strings.Count(log.String(), "waiting for the broker"); n != 1 {
		t.Errorf("said %d times that it waits:\n%s", n, log)
	}
}

func TestRestartReplaysNothing(t *testing.T) {
	t.Parallel()
	port := natstest.FreeAddress(t)
	first := natstest.Start(t, broker.Config{Listen: port})
	conn, log := connect(t, natsconn.Config{URLs: port})
	sub, err := conn.SubscribeSync("tick")
	natstest.Must(t, err)

	first.Close()
	log.Await(t, "lost the broker")
	if err := conn.Publish("tick", []byte("stale")); !errors.Is(err, nats.ErrReconnectBufExceeded) {
		t.Errorf("publishing with no broker: got %v", err)
	}
	natstest.Start(t, broker.Config{Listen: port})
	natstest.Await(t, "the connection", conn.IsConnected)
	natstest.Must(t, conn.Publish("tick", []byte("fresh")))
	msg, err := sub.NextMsg(natstest.Patience)
	natstest.Must(t, err)
	if string(msg.Data) != "fresh" {
		t.Errorf("the first message is %q", msg.Data)
	}
}

func TestFailsOverInAClusterOfThree(t *testing.T) {
	t.Parallel()
	brokers := natstest.Cluster(t, 3, broker.Config{Token: "hush"})
	all := brokers[0].URL() + "," + brokers[1].URL() + "," + brokers[2].URL()
	roaming, _ := connect(t, natsconn.Config{URLs: all, Token: "hush"}, nats.DontRandomize())
	staying, _ := connect(t, natsconn.Config{URLs: brokers[2].URL(), Token: "hush"})
	for _, b := range brokers[:2] {
		b.Close()
		natstest.AwaitDelivery(t, roaming, staying)
		natstest.AwaitDelivery(t, staying, roaming)
	}
	if got := roaming.ConnectedUrl(); got != brokers[2].URL() {
		t.Errorf("connected to %s, want the last broker", got)
	}
}

func TestLeavesAFrozenLink(t *testing.T) {
	t.Parallel()
	for name, load := range map[string][]byte{"idle": nil, "with a full socket": make([]byte, 512<<10)} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			b := natstest.Start(t, broker.Config{})
			link := newRelay(t, b.URL())
			conn, _ := connect(t, natsconn.Config{URLs: link.url() + "," + b.URL()}, nats.DontRandomize())
			link.frozen.Store(true)
			natstest.Await(t, "the other URL", func() bool {
				_ = conn.Publish("load", load)
				return conn.ConnectedUrl() == b.URL()
			})
		})
	}
}

func TestDialsAgainWhileADialGoesUnanswered(t *testing.T) {
	t.Parallel()
	silent, err := net.Listen("tcp", "127.0.0.1:0")
	natstest.Must(t, err)
	defer silent.Close()
	connect(t, natsconn.Config{URLs: silent.Addr().String()})
	first, err := silent.Accept()
	natstest.Must(t, err)
	defer first.Close()
	second, err := silent.Accept()
	natstest.Must(t, err)
	defer second.Close()
	natstest.Must(t, first.SetReadDeadline(time.Now().Add(10*time.Millisecond)))
	if _, err := first.Read(make([]byte, 1)); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("the second dial waited for the first to end: %v", err)
	}
}

func TestViolationsAndDropsAreLoggedOnce(t *testing.T) {
	t.Parallel()
	users := `authorization {users: [{user: a, password: b, permissions: {publish: {deny: "forbidden"}}}]}`
	b := natstest.Start(t, broker.Config{File: natstest.File(t, users)})
	var heard atomic.Int64
	conn, log := connect(t, natsconn.Config{URLs: b.URL(), User: "a", Password: "b"},
		nats.ErrorHandler(func(*nats.Conn, *nats.Subscription, error) { heard.Add(1) }))
	_, err := conn.ChanSubscribe("flood", make(chan *nats.Msg, 1))
	natstest.Must(t, err)
	for range 20 {
		natstest.Must(t, errors.Join(conn.Publish("forbidden", nil), conn.Publish("flood", nil)))
	}
	natstest.Await(t, "the caller's own handler", func() bool { return heard.Load() == 21 })
	for _, line := range []string{"forbids a subject", "dropping messages"} {
		if n := strings.Count(log.String(), line); n != 1 {
			t.Errorf("%q is logged %d times:\n%s", line, n, log)
		}
	}
}

func TestCloseLeavesNoGoroutine(t *testing.T) {
	link := newRelay(t, "")
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	conn, _ := connect(t, natsconn.Config{URLs: link.url()})
	conn.Close()

	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	_, err := natsconn.Config{URLs: link.url()}.Connect(ctx, "test", slog.New(slog.DiscardHandler))
	if !errors.Is(err, context.Canceled) {
		t.Errorf("with a cancelled context: got %v", err)
	}
}

func TestLocal(t *testing.T) {
	t.Parallel()
	b := natstest.Start(t, broker.Config{InProcessOnly: true})
	var conns [2]*nats.Conn
	for i := range conns {
		conn, err := natsconn.Local(b, "test", slog.New(slog.DiscardHandler))
		natstest.Must(t, err)
		defer conn.Close()
		conns[i] = conn
	}
	natstest.AwaitDelivery(t, conns[0], conns[1])
	if b.URL() != "" {
		t.Errorf("the broker listens at %s", b.URL())
	}
}

// stalled is a broker whose first handshakes take so long that it pings the client.
type stalled struct {
	*broker.Broker
	left int
}

func (s *stalled) InProcessConn() (net.Conn, error) {
	if s.left--; s.left < 0 {
		return s.Broker.InProcessConn()
	}
	client, server := net.Pipe()
	go func() {
		defer server.Close()
		_, _ = io.WriteString(server, "INFO {}\r\n")
		go func() { _, _ = io.Copy(io.Discard, server) }()
		_, _ = io.WriteString(server, "PING\r\n")
		_, _ = io.WriteString(server, "PONG\r\n")
	}()
	return client, nil
}

func TestLocalOutlastsAStalledHandshake(t *testing.T) {
	t.Parallel()
	b, log := natstest.Start(t, broker.Config{InProcessOnly: true}), slog.New(slog.DiscardHandler)
	if _, err := natsconn.Local(&stalled{b, 100}, "test", log); err == nil || !strings.Contains(err.Error(), "got 'PING'") {
		t.Errorf("a broker that always stalls gives %v", err)
	}
	conn, err := natsconn.Local(&stalled{b, 2}, "test", log)
	natstest.Must(t, err)
	conn.Close()
}

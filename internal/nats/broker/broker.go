// Package broker embeds a NATS server, with safe defaults.
package broker

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/kalmesh/kalmesh/internal/nats/natsconn"
	"github.com/kalmesh/kalmesh/internal/nats/netaddr"
)

const (
	startTimeout = 30 * time.Second
	// closeTimeout bounds the wait for the server to stop. It would otherwise wait out
	// writeDeadline for a client that has frozen.
	closeTimeout = 10 * time.Second
)

// Broker is a running NATS server.
type Broker struct {
	server  *server.Server
	options *server.Options // once started, they hold the ports that were picked
	store   store
	proxy   *webSocketProxy // may be nil

	stopSweeping func()
}

// Start runs a server, and returns once it accepts clients. Routes to other
// brokers come up in the background. It handles no signals. A fault in config
// is a [natsconn.ConfigError].
func Start(config Config) (*Broker, error) {
	options, err := config.options()
	if err != nil {
		return nil, natsconn.ConfigError{Err: err}
	}
	b := &Broker{options: options, stopSweeping: func() {}}
	if err := b.start(config); err != nil {
		b.Close()
		return nil, err
	}
	return b, nil
}

func (b *Broker) start(config Config) (err error) {
	// A file that names the store's folder also chooses its limits.
	ownStore := config.MQTT != "" && b.options.StoreDir == "" && b.options.Cluster.Port == 0
	if ownStore {
		b.store.admit(b.options)
	}
	if err := b.store.open(config, b.options); err != nil {
		return err
	}
	if b.server, err = server.NewServer(b.options); err != nil {
		return natsconn.ConfigError{Err: err}
	}
	log := newServerLog(cmp.Or(config.Log, slog.New(slog.DiscardHandler)))
	// Only now are the options complete: NewServer may add an anonymous user.
	all := listeners(b.options)
	if err := refuseExposed(all); err != nil && !config.AllowAnonymous {
		return natsconn.ConfigError{Err: err}
	}
	if err := tryPorts(all); err != nil {
		return err
	}
	if b.proxy, err = newWebSocketProxy(config, b.options); err != nil {
		return err
	}
	log.proxy = b.proxy
	b.server.SetLogger(log, false, false)
	b.server.Start()
	if err := b.awaitReady(log); err != nil {
		return err
	}
	if ownStore {
		if err := b.store.limitBacklog(b.server); err != nil {
			log.log.Warn("cannot limit the messages that wait for absent MQTT clients", "cause", err)
		} else {
			ctx, stop := context.WithCancel(context.Background())
			b.stopSweeping = stop
			go b.newSweeper(log.log).run(ctx)
		}
	}
	if ws := &b.options.Websocket; b.proxy != nil {
		b.proxy.serve(netaddr.Address{Host: ws.Host, Port: ws.Port}, log.log)
	}
	b.serveHealth()
	return nil
}

func (b *Broker) awaitReady(log serverLog) error {
	for deadline := time.Now().Add(startTimeout); time.Now().Before(deadline); {
		ready := b.server.ReadyForConnections(50 * time.Millisecond)
		select {
		case err := <-log.fatal:
			return fmt.Errorf("starting the broker: %w", err)
		default:
		}
		if ready {
			return nil
		}
	}
	return errors.New("the broker did not start in " + startTimeout.String())
}

// URL is where clients on this machine connect. It is empty with InProcessOnly.
func (b *Broker) URL() string {
	if addr := b.server.Addr(); addr != nil {
		return scheme(b.options.TLSConfig, "nats://", "tls://") + netaddr.Dialable(addr)
	}
	return ""
}

// MQTTURL is where MQTT clients on this machine connect; empty without MQTT.
func (b *Broker) MQTTURL() string {
	mqtt := &b.options.MQTT
	return listenerURL(scheme(mqtt.TLSConfig, "mqtt://", "mqtts://"), mqtt.Host, mqtt.Port)
}

// WebSocketURL is where pages on this machine connect; empty without WebSocket.
func (b *Broker) WebSocketURL() string {
	if b.proxy != nil {
		return b.proxy.url
	}
	ws := &b.options.Websocket
	return listenerURL(scheme(ws.TLSConfig, "ws://", "wss://"), ws.Host, ws.Port)
}

func scheme(config *tls.Config, plain, secure string) string {
	if config == nil {
		return plain
	}
	return secure
}

func listenerURL(scheme, host string, port int) string {
	if port == 0 {
		return ""
	}
	if net.ParseIP(host).IsUnspecified() {
		host = netaddr.Loopback
	}
	return scheme + netaddr.Address{Host: host, Port: port}.String()
}

// RouteURL is where brokers on this machine join; empty without a cluster.
func (b *Broker) RouteURL() string { return urlOf("nats://", b.server.ClusterAddr()) }

// MonitorURL is the root of /healthz and /varz; empty without HTTP.
func (b *Broker) MonitorURL() string { return urlOf("http://", b.server.MonitorAddr()) }

func urlOf(scheme string, addr *net.TCPAddr) string {
	if addr == nil {
		return ""
	}
	return scheme + netaddr.Dialable(addr)
}

// Peers is the number of other brokers that this one has a route to.
func (b *Broker) Peers() int { return b.server.NumRemotes() }

// InProcessConn opens a connection with no socket, for natsconn.Local.
func (b *Broker) InProcessConn() (net.Conn, error) { return b.server.InProcessConn() }

// Login is the broker's one login, if it has one, for natsconn.Local.
func (b *Broker) Login() natsconn.Config {
	return natsconn.Config{User: b.options.Username, Password: b.options.Password, Token: b.options.Authorization}
}

// Close disconnects every client, waits for the server to stop, and removes
// its temporary folder.
func (b *Broker) Close() { b.closeWithin(closeTimeout) }

func (b *Broker) closeWithin(timeout time.Duration) {
	if b.proxy != nil {
		b.proxy.close()
	}
	b.stopSweeping()
	b.store.conn.Close()
	if b.server != nil {
		stopped := make(chan struct{})
		go func() {
			defer close(stopped)
			b.server.Shutdown()
			b.server.WaitForShutdown()
		}()
		select {
		case <-stopped:
		case <-time.After(timeout):
		}
	}
	b.store.close()
}

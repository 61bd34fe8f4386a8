package natsconn

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
)

const (
	// A link is dead after maxPingsOut unanswered pings: in 1.5 to 2 s.
	pingInterval = 500 * time.Millisecond
	maxPingsOut  = 3
	// writeTimeout bounds how long Publish blocks on a full socket.
	writeTimeout = 500 * time.Millisecond
	// loginTimeout bounds the TLS and NATS handshakes with a broker that has
	// already greeted us.
	loginTimeout = 2 * time.Second
)

// ErrRefused is the cause when a broker is there, but the credentials or
// certificates do not fit.
var ErrRefused = errors.New("cannot log in")

// Connect opens a connection that mends itself until the caller closes it;
// ctx bounds only the call. If no broker is there yet, Connect says so in the
// log and returns a connection that keeps trying. Subscriptions can be made at
// any time. While no broker is connected, Publish drops the message and
// returns nats.ErrReconnectBufExceeded.
//
// A malformed Config is a [ConfigError]. A broker that refuses the login now is
// ErrRefused; one that does so later is logged as an error and tried again.
//
// The extra options override ours, but their handlers run after ours.
func (c Config) Connect(ctx context.Context, name string, log *slog.Logger, extra ...nats.Option) (*nats.Conn, error) {
	servers, err := c.servers()
	if err != nil {
		return nil, ConfigError{err}
	}
	login, err := c.login()
	if err != nil {
		return nil, ConfigError{err}
	}
	events := newEvents(log, c.String())
	dialer := newDialer(!strings.HasPrefix(servers[0], "ws"))
	defer context.AfterFunc(ctx, dialer.close)()
	defer dialer.hurry()

	base := slices.Concat(login, []nats.Option{
		nats.Name(name),
		nats.SetCustomDialer(dialer),
		nats.SkipHostLookup(),
		nats.Timeout(loginTimeout),
		nats.MaxReconnects(-1),
		nats.CustomReconnectDelay(events.retryDelay),
		nats.IgnoreAuthErrorAbort(),
		nats.ReconnectBufSize(-1),
		nats.PingInterval(pingInterval),
		nats.MaxPingsOutstanding(maxPingsOut),
		nats.FlusherTimeout(writeTimeout),
		nats.ReconnectOnFlusherError(),
	})
	options := slices.Concat(base, extra, []nats.Option{events.watch, onClose(dialer.close)})

	all := strings.Join(servers, ",")
	conn, err := nats.Connect(all, options...)
	if err != nil {
		if err = findRefusal(servers, base, err); err == nil {
			log.Info("waiting for the broker", "url", c.String())
			conn, err = nats.Connect(all, append(options, nats.RetryOnFailedConnect(true))...)
		}
	}
	if ctx.Err() != nil {
		conn.Close()
		err = ctx.Err()
	}
	if err != nil {
		dialer.close()
		return nil, err
	}
	return conn, nil
}

// findRefusal returns an error if any of the servers refuses the login. The
// library reports only the last server's error, so the others are asked again.
func findRefusal(servers []string, options []nats.Option, err error) error {
	for _, server := range servers {
		if len(servers) > 1 {
			var probe *nats.Conn
			probe, err = nats.Connect(server, options...)
			probe.Close()
		}
		if advice := refusalAdvice(err); advice != "" {
			return fmt.Errorf("%w to %s (%w): %s", ErrRefused, withoutSecrets(server), err, advice)
		}
	}
	return nil
}

// Embedded is a broker in this process.
type Embedded interface {
	nats.InProcessConnProvider
	Login() Config
}

// Local connects to a broker in this process, with no socket and no pings.
func Local(broker Embedded, name string, log *slog.Logger, extra ...nats.Option) (*nats.Conn, error) {
	login, err := broker.Login().login()
	if err != nil {
		return nil, err
	}
	options := []nats.Option{
		nats.InProcessServer(broker),
		nats.Name(name),
		nats.NoReconnect(),
		nats.PingInterval(0),
		nats.FlusherTimeout(0),    // a deadline on a pipe costs a timer for each write
		nats.Timeout(time.Minute), // a thousand nodes may be connecting at once
	}
	options = slices.Concat(login, options, extra, []nats.Option{newEvents(log, "").watchErrors})
	// On a busy machine a handshake may stall for 2 s. The broker then gives up on the login,
	// or sends a PING that the client does not expect yet.
	const attempts = 4
	for range attempts {
		var conn *nats.Conn
		if conn, err = nats.Connect("", options...); err == nil {
			return conn, nil
		}
	}
	return nil, fmt.Errorf("connecting %s to the embedded broker: %w", name, err)
}

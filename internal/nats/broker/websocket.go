package broker

import (
	"context"
	"crypto/tls"
	"log/slog"
	"net"
	"net/http"
	"net/http/httputil"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/kalmesh/kalmesh/internal/nats/netaddr"
)

const refusedOrigin = "refused a WebSocket client for its Origin header; if you trust it, add that origin to --allow-origin"

// webSocketProxy stands in front of the server's WebSocket listener, only to log
// which origin was refused: the server does not say. The server still decides.
type webSocketProxy struct {
	url      string
	listener net.Listener
	server   http.Server
}

// newWebSocketProxy takes over the listener's address and TLS, and moves the server's to
// loopback. It returns nil where the server must meet the client itself: to see its
// certificate or its scheme, or to tell it the addresses of a cluster.
func newWebSocketProxy(c Config, o *server.Options) (*webSocketProxy, error) {
	ws := &o.Websocket
	if c.WebSocket == "" || len(ws.AllowedOrigins) == 0 || ws.SameOrigin || o.Cluster.Port != 0 ||
		ws.TLSConfig != nil && ws.TLSConfig.ClientAuth != tls.NoClientCert {
		return nil, nil
	}
	listener, err := netaddr.Address{Host: ws.Host, Port: max(ws.Port, 0)}.Listen(context.Background())
	if err != nil {
		return nil, err
	}
	p := &webSocketProxy{url: scheme(ws.TLSConfig, "ws://", "wss://") + netaddr.Dialable(listener.Addr()), listener: listener}
	if ws.TLSConfig != nil {
		p.listener = tls.NewListener(listener, ws.TLSConfig)
	}
	ws.Host, ws.Port, ws.TLSConfig, ws.NoTLS = netaddr.Loopback, server.RANDOM_PORT, nil, true
	return p, nil
}

// serve passes clients on to the server's listener, until close.
func (p *webSocketProxy) serve(behind netaddr.Address, log *slog.Logger) {
	p.server.ReadHeaderTimeout, p.server.IdleTimeout = 5*time.Second, 5*time.Second
	p.server.ErrorLog = slog.NewLogLogger(log.Handler(), slog.LevelWarn)
	p.server.Handler = &httputil.ReverseProxy{
		Transport: &http.Transport{DisableKeepAlives: true},
		ErrorLog:  slog.NewLogLogger(log.Handler(), slog.LevelDebug),
		Rewrite: func(r *httputil.ProxyRequest) {
			r.Out.URL.Scheme, r.Out.URL.Host = "http", behind.String()
			r.SetXForwarded()
		},
		ModifyResponse: func(r *http.Response) error {
			if header := r.Request.Header; r.StatusCode == http.StatusForbidden {
				log.Error(refusedOrigin, "origin", header.Get("Origin"), "client", header.Get("X-Forwarded-For"))
			}
			return nil
		},
	}
	go func() { _ = p.server.Serve(p.listener) }() // it ends with close
}

func (p *webSocketProxy) close() {
	_, _ = p.server.Close(), p.listener.Close() // it may never have served
}

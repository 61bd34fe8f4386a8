package broker

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/nats-io/nats-server/v2/server"
)

const (
	anyOrigin = "*"
	// noOrigin is one that no page can have, for an empty list admits every page.
	// The server's same-origin rule will not do: a site passes it by pointing its
	// own name at this machine.
	noOrigin = "https://nobody.invalid"
)

// setMQTT gives the listener the clients' TLS, and turns on
// JetStream, where the server keeps MQTT's sessions.
func (c Config) setMQTT(o *server.Options) error {
	if c.MQTT == "" {
		return nil
	}
	o.MQTT.TLSConfig = cmp.Or(o.MQTT.TLSConfig, o.TLSConfig)
	if o.JetStream {
		return nil
	}
	if o.Cluster.Port != 0 {
		return errors.New("--mqtt in a cluster needs JetStream on its brokers: give each a server_name and a jetstream block in --config")
	}
	o.JetStream, o.JetStreamMaxStore, o.JetStreamMaxMemory = true, storeLimit, storeLimit
	return nil
}

func (c Config) setWebSocket(o *server.Options) error {
	ws := &o.Websocket
	if ws.Port == 0 && len(c.Origins) > 0 {
		return errors.New("--allow-origin needs --websocket")
	}
	if c.WebSocket != "" {
		ws.TLSConfig = cmp.Or(ws.TLSConfig, o.TLSConfig)
		ws.NoTLS = ws.TLSConfig == nil
	}
	if slices.Contains(c.Origins, anyOrigin) {
		ws.AllowedOrigins, ws.SameOrigin = nil, false
		return nil
	}
	for _, text := range c.Origins {
		origin, err := parseOrigin(text)
		if err != nil {
			return err
		}
		ws.AllowedOrigins = append(ws.AllowedOrigins, origin)
	}
	if c.WebSocket != "" && len(ws.AllowedOrigins) == 0 && !ws.SameOrigin {
		ws.AllowedOrigins = []string{noOrigin}
	}
	return nil
}

// parseOrigin takes a page's address, as a browser shows it.
func parseOrigin(text string) (string, error) {
	u, err := url.Parse(strings.ToLower(strings.TrimSpace(text)))
	if err != nil || (u.Scheme != "http" && u.Scheme != "https") || u.Hostname() == "" || strings.Contains(u.Host, "*") {
		return "", fmt.Errorf("--allow-origin: %q is not an origin: write one such as http://localhost:3000, or '*' for every page", text)
	}
	return u.Scheme + "://" + u.Host, nil
}

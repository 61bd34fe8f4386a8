package broker

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net/url"
	"strings"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/kalmesh/kalmesh/internal/nats/natsconn"
	"github.com/kalmesh/kalmesh/internal/nats/netaddr"
)

const (
	clusterName = "kalmesh"
	routeUser   = "route"
	// A route is dead after three unanswered pings; the default takes minutes.
	routePingInterval = time.Second
	routeMaxPingsOut  = 3
	// writeDeadline is how long a client may go without reading. The server's default of 10 s
	// drops healthy nodes when thousands start on one machine. The memory that a frozen
	// client holds is bounded by the server's max_pending.
	writeDeadline = 2 * time.Minute
)

// Config describes a broker. The zero value is an anonymous one on
// 127.0.0.1:4222. Addresses are as netaddr.Parse reads them.
type Config struct {
	// File is a nats-server configuration, which the other fields override.
	// Its listeners are on loopback unless it names their host.
	File string

	Listen        string // for clients
	InProcessOnly bool   // open no port for clients
	HTTP          string // for monitoring; none if empty

	MQTT      string   // for devices; none if empty
	Data      string   // a folder in which MQTT's store lasts; if empty, the store is temporary
	WebSocket string   // for browsers, with NATS and, at /mqtt, MQTT; none if empty
	Origins   []string // of the pages that may use WebSocket; "*" is every one

	Cluster         string // for other brokers; none if empty
	Routes          string // other brokers' Cluster addresses, separated by commas
	ClusterPassword string // shared by the brokers; by default Password or Token

	User, Password string
	Token          string

	Cert, Key     string // files; they turn on TLS, on every listener but HTTP
	CA            string // file with the authority behind clients and other brokers
	VerifyClients bool   // demand a certificate signed by CA

	AllowAnonymous bool         // permit listening beyond loopback without authentication
	Log            *slog.Logger // nil is silent
}

func (c Config) options() (*server.Options, error) {
	options := new(server.Options)
	if c.File != "" {
		var err error
		if options, err = server.ProcessConfigFile(c.File); err != nil {
			return nil, fmt.Errorf("%s: %w", c.File, err)
		}
	}
	options.NoSigs = true
	options.DontListen = c.InProcessOnly
	options.Cluster.WriteDeadline = cmp.Or(options.Cluster.WriteDeadline, options.WriteDeadline, server.DEFAULT_FLUSH_DEADLINE)
	options.WriteDeadline = cmp.Or(options.WriteDeadline, writeDeadline)
	for _, apply := range []func(*server.Options) error{c.setAddresses, c.setLogin, c.setCluster, c.setTLS, c.setMQTT, c.setWebSocket} {
		if err := apply(options); err != nil {
			return nil, err
		}
	}
	return options, nil
}

func (c Config) setAddresses(o *server.Options) error {
	for _, host := range []*string{
		&o.Host, &o.HTTPHost, &o.Cluster.Host, &o.Gateway.Host, &o.LeafNode.Host, &o.Websocket.Host, &o.MQTT.Host,
	} {
		*host = cmp.Or(*host, netaddr.Loopback)
	}
	return errors.Join(
		setAddress("--listen", c.Listen, &o.Host, &o.Port),
		setAddress("--http", c.HTTP, &o.HTTPHost, &o.HTTPPort),
		setAddress("--mqtt", c.MQTT, &o.MQTT.Host, &o.MQTT.Port),
		setAddress("--websocket", c.WebSocket, &o.Websocket.Host, &o.Websocket.Port),
		setAddress("--cluster", c.Cluster, &o.Cluster.Host, &o.Cluster.Port),
	)
}

func setAddress(flag, text string, host *string, port *int) error {
	if text == "" {
		return nil
	}
	address, err := netaddr.Parse(text)
	if err != nil {
		return fmt.Errorf("%s: %w", flag, err)
	}
	*host, *port = address.Host, cmp.Or(address.Port, server.RANDOM_PORT)
	return nil
}

func (c Config) setLogin(o *server.Options) error {
	switch {
	case c.User == "" && c.Password == "" && c.Token == "":
		return nil
	case (c.User == "") != (c.Password == ""):
		return errors.New("give both --user and --password (NATS_USER and NATS_PASSWORD), or a --token")
	case c.User != "" && c.Token != "":
		return errors.New("give either --user and --password or --token, not both; check NATS_USER and NATS_TOKEN too")
	case len(o.Users)+len(o.Nkeys)+len(o.TrustedOperators)+len(o.TrustedKeys) > 0:
		return fmt.Errorf("%s has its own users: leave out --user, --password and --token", c.File)
	}
	o.Username, o.Password, o.Authorization = c.User, c.Password, c.Token
	return nil
}

func (c Config) setCluster(o *server.Options) error {
	cluster := &o.Cluster
	if cluster.Port == 0 {
		if c.Routes != "" {
			return errors.New("--routes needs --cluster, the address at which the other brokers reach this one")
		}
		return nil
	}
	cluster.Name = cmp.Or(cluster.Name, o.Gateway.Name, clusterName)
	cluster.PingInterval = cmp.Or(cluster.PingInterval, routePingInterval)
	cluster.MaxPingsOut = cmp.Or(cluster.MaxPingsOut, routeMaxPingsOut)

	password := c.ClusterPassword
	if password == "" && cluster.Username == "" {
		password = cmp.Or(c.Password, c.Token)
	}
	if strings.HasPrefix(password, "$2") {
		return errors.New("brokers cannot log in to each other with a bcrypt hash: give a plain --cluster-password")
	}
	if password != "" {
		cluster.Username, cluster.Password = routeUser, password
	}
	return c.setRoutes(o)
}

func (c Config) setRoutes(o *server.Options) (err error) {
	if c.Routes != "" {
		if o.Routes, err = natsconn.ParseURLs(c.Routes); err != nil {
			return fmt.Errorf("--routes: %w", err)
		}
	}
	for i, route := range o.Routes {
		if route.Port() == "" {
			return fmt.Errorf("route number %d has no port: give that of the other broker's --cluster", i+1)
		}
		if route.User == nil && o.Cluster.Username != "" {
			route.User = url.UserPassword(o.Cluster.Username, o.Cluster.Password)
		}
	}
	return nil
}

func (c Config) setTLS(o *server.Options) error {
	switch {
	case c.Cert == "" && c.Key == "" && c.CA == "" && !c.VerifyClients:
		return nil
	case c.Cert == "" || c.Key == "":
		return errors.New("TLS needs both --tlscert and --tlskey")
	case c.VerifyClients && c.CA == "":
		return errors.New("--tlsverify needs --tlsca, the authority that signs the clients' certificates")
	}
	config, err := server.GenTLSConfig(&server.TLSConfigOpts{
		CertFile: c.Cert, KeyFile: c.Key, CaFile: c.CA, Verify: c.VerifyClients,
	})
	if err != nil {
		return fmt.Errorf("--tlscert, --tlskey or --tlsca: %w", err)
	}
	o.TLS, o.TLSVerify, o.TLSConfig = true, c.VerifyClients, config
	if o.Cluster.Port != 0 && o.Cluster.TLSConfig == nil {
		o.Cluster.TLSConfig = config.Clone()
		o.Cluster.TLSConfig.RootCAs = config.ClientCAs
	}
	return nil
}

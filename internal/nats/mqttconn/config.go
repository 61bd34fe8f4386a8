// Package mqttconn is a client of the user's own MQTT broker, through Eclipse Paho.
// It speaks MQTT 3.1.1, which brokers of version 5 accept too.
package mqttconn

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"strconv"
	"strings"

	"github.com/spf13/pflag"

	"github.com/kalmesh/kalmesh/internal/nats/natsconn"
)

// Config says where the broker is and how to log in.
type Config struct {
	URL            string
	User, Password string // a login in the URL overrides them
	CA             string // file with the authorities that sign the broker's certificate
	Cert, Key      string // files with this client's certificate and its key
}

// AddFlags fills c from the MQTT_* variables, and adds flags that override them.
// The URL has no variable, since giving it changes what a command does.
func (c *Config) AddFlags(flags *pflag.FlagSet, job string) {
	flags.StringVar(&c.URL, "mqtt-url", "", job+" at this `URL`: mqtt://HOST[:PORT], mqtts://, ws:// or wss://")
	add := func(field *string, name, variable, usage string) {
		// The variable is not the flag's default, which --help would print.
		flags.StringVar(field, name, "", usage+" [$"+variable+"]")
		*field = os.Getenv(variable)
	}
	add(&c.User, "mqtt-user", "MQTT_USER", "log in to --mqtt-url as this `NAME`")
	add(&c.Password, "mqtt-password", "MQTT_PASSWORD", "that user's `PASSWORD`")
	add(&c.CA, "mqtt-ca", "MQTT_CA", "trust an MQTT broker signed by the authority in this `FILE`")
	add(&c.Cert, "mqtt-cert", "MQTT_CERT", "show the MQTT broker the client certificate in this `FILE`")
	add(&c.Key, "mqtt-key", "MQTT_KEY", "the `FILE` with that certificate's key")
}

// Broker is a checked [Config].
type Broker struct {
	config         Config
	url            *url.URL // with a port, and with no login
	user, password string
	tls            *tls.Config // nil for a plain connection
}

// String is the broker's URL, without any secret.
func (b *Broker) String() string { return b.url.Scheme + "://" + b.url.Host + b.url.EscapedPath() }

// Flags returns the flags with which another command can reach this broker, except the URL and
// the password.
func (b *Broker) Flags() (args []string) {
	for _, flag := range [][2]string{{"--mqtt-user", b.user}, {"--mqtt-ca", b.config.CA}, {"--mqtt-cert", b.config.Cert}, {"--mqtt-key", b.config.Key}} {
		if flag[1] != "" {
			args = append(args, flag[:]...)
		}
	}
	return args
}

// CheckFilter returns an error unless a topic filter is valid in MQTT.
func CheckFilter(filter string) error {
	levels := strings.Split(filter, "/")
	for i, level := range levels {
		if filter == "" || strings.ContainsAny(level, "+#") && level != "+" && (level != "#" || i < len(levels)-1) {
			return fmt.Errorf("%q is no MQTT filter: + stands for one whole level, and # at the end for all the rest", filter)
		}
	}
	return nil
}

// Check reads the URL and the files. Its error is a [natsconn.ConfigError], and
// never quotes the URL, which may hold a password.
func (c Config) Check() (*Broker, error) {
	b, err := c.check()
	if err != nil {
		return nil, natsconn.ConfigError{Err: err}
	}
	return b, nil
}

func (c Config) check() (*Broker, error) {
	u, secure, err := parseURL(c.URL)
	if err != nil {
		return nil, err
	}
	b := &Broker{config: c, url: u, user: cmp.Or(u.User.Username(), c.User), password: c.Password}
	if password, given := u.User.Password(); given {
		b.password = password
	}
	u.User = nil
	switch {
	case b.password != "" && b.user == "":
		return nil, errors.New("an MQTT password needs a user: give --mqtt-user or MQTT_USER")
	case secure:
		b.tls, err = c.tlsConfig(u.Hostname())
	case c.CA != "" || c.Cert != "" || c.Key != "":
		err = errors.New("a certificate is given, but --mqtt-url has no TLS: write mqtts:// or wss://")
	}
	return b, err
}

func parseURL(text string) (u *url.URL, secure bool, err error) {
	malformed := errors.New("--mqtt-url is malformed: write mqtt://HOST:PORT, mqtts://, ws:// or wss://, " +
		"and put the password in MQTT_PASSWORD or percent-encode its punctuation")
	if text = strings.TrimSpace(text); !strings.Contains(text, "://") {
		text = "mqtt://" + text
	}
	// An @ after the host is the end of a password that had a / or the like in it.
	if u, err = url.Parse(text); err != nil || u.Hostname() == "" || strings.Contains(u.Path+u.RawQuery+u.Fragment, "@") {
		return nil, false, malformed
	}
	var usualPort string
	switch u.Scheme {
	case "mqtt", "tcp":
		u.Scheme, usualPort = "mqtt", "1883"
	case "mqtts", "ssl", "tls":
		u.Scheme, usualPort, secure = "mqtts", "8883", true
	case "ws":
		usualPort = "80"
	case "wss":
		usualPort, secure = "443", true
	default:
		return nil, false, malformed
	}
	port := cmp.Or(u.Port(), usualPort)
	if _, err := strconv.ParseUint(port, 10, 16); err != nil {
		return nil, false, malformed
	}
	u.Host = net.JoinHostPort(u.Hostname(), port)
	return u, secure, nil
}

func (c Config) tlsConfig(host string) (*tls.Config, error) {
	config := &tls.Config{ServerName: host}
	if c.CA != "" {
		authorities, err := os.ReadFile(c.CA)
		if err != nil {
			return nil, fmt.Errorf("--mqtt-ca: %w", err)
		}
		config.RootCAs = x509.NewCertPool()
		if !config.RootCAs.AppendCertsFromPEM(authorities) {
			return nil, fmt.Errorf("--mqtt-ca: %s has no certificate in PEM form", c.CA)
		}
	}
	if (c.Cert == "") != (c.Key == "") {
		return nil, errors.New("a client certificate needs both --mqtt-cert and --mqtt-key")
	}
	if c.Cert != "" {
		certificate, err := tls.LoadX509KeyPair(c.Cert, c.Key)
		if err != nil {
			return nil, fmt.Errorf("--mqtt-cert or --mqtt-key: %w", err)
		}
		config.Certificates = []tls.Certificate{certificate}
	}
	return config, nil
}

package broker

import (
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"os"
	"path"
	"path/filepath"
	"time"

	"github.com/gofrs/flock"
	"github.com/nats-io/jwt/v2"
	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"

	"github.com/kalmesh/kalmesh/internal/nats/natsconn"
)

const (
	// storeLimit bounds what clients can make JetStream keep, on disk and again in
	// memory. MQTT keeps only sessions, retained messages and those in flight.
	storeLimit = 256 << 20
	// Messages that wait for absent clients expire, the oldest first. Without that,
	// one client that never returns fills the store, and then nobody can connect.
	// Its session lasts longer: see sessionAge.
	backlogLimit, backlogAge = storeLimit / 4, 24 * time.Hour

	backlogStream, backlogSubjects = "$MQTT_msgs", "$MQTT.msgs.>" // the server's own names
	probeStream, probeSubject      = "KALMESH_health", "$KALMESH.health"

	storeTimeout = 10 * time.Second
)

// store is where JetStream keeps MQTT's sessions and retained messages.
type store struct {
	dir       string
	temporary bool
	lock      *flock.Flock // nil for a temporary one

	// The broker's own client, unless the configuration file is in charge of the store.
	login     natsconn.Config
	conn      *nats.Conn
	jetStream nats.JetStreamContext
}

// open gives JetStream a folder for --mqtt, unless the file names one.
func (s *store) open(c Config, o *server.Options) (err error) {
	if c.MQTT == "" || o.StoreDir != "" {
		return nil
	}
	if c.Data == "" {
		if s.dir, err = os.MkdirTemp("", "kalmesh-mqtt-"); err != nil {
			return fmt.Errorf("--mqtt needs a folder; give --data, or set TMPDIR to one that can be written: %w", err)
		}
		s.temporary, o.StoreDir = true, s.dir
		return nil
	}
	s.dir = filepath.Join(c.Data, "broker")
	if err := os.MkdirAll(s.dir, 0o700); err != nil {
		return natsconn.ConfigError{Err: fmt.Errorf("--data: %w", err)}
	}
	s.lock, o.StoreDir = flock.New(filepath.Join(s.dir, "lock")), s.dir
	switch locked, err := s.lock.TryLock(); {
	case err != nil:
		return natsconn.ConfigError{Err: fmt.Errorf("--data: %w", err)}
	case !locked:
		return natsconn.ConfigError{Err: fmt.Errorf("--data: another broker is using %s; give each a folder of its own", s.dir)}
	}
	return nil
}

// admit finds a login for the broker's own client. Among several users it gets
// one that no socket can use.
func (s *store) admit(o *server.Options) {
	if len(o.Users)+len(o.Nkeys) == 0 {
		s.login = natsconn.Config{User: o.Username, Password: o.Password, Token: o.Authorization}
		return
	}
	s.login = natsconn.Config{User: "kalmesh-store-" + rand.Text(), Password: rand.Text()}
	o.Users = append(o.Users, &server.User{
		Username: s.login.User, Password: s.login.Password,
		AllowedConnectionTypes: map[string]struct{}{jwt.ConnectionTypeInProcess: {}},
	})
}

// limitBacklog makes the backlog's stream with limits, before the server would make it with none.
func (s *store) limitBacklog(broker nats.InProcessConnProvider) (err error) {
	if s.conn, err = natsconn.Local(ownClient{broker, s.login}, "store", slog.New(slog.DiscardHandler)); err != nil {
		return err
	}
	jetStream, err := s.conn.JetStream(nats.MaxWait(storeTimeout))
	if err != nil {
		return err
	}
	for _, stream := range []*nats.StreamConfig{
		{Name: backlogStream, Subjects: []string{backlogSubjects}, Retention: nats.InterestPolicy, MaxBytes: backlogLimit, MaxAge: backlogAge},
		{Name: probeStream, Subjects: []string{probeSubject}, MaxMsgs: 1},
	} {
		if _, err = jetStream.AddStream(stream); errors.Is(err, nats.ErrStreamNameAlreadyInUse) {
			_, err = jetStream.UpdateStream(stream)
		}
		if err != nil {
			return err
		}
	}
	s.jetStream = jetStream
	return nil
}

type ownClient struct {
	nats.InProcessConnProvider
	login natsconn.Config
}

func (c ownClient) Login() natsconn.Config { return c.login }

// check does what the server must do for each MQTT client that connects: it
// stores a record. The server's own check passes when the store is full or gone.
func (s *store) check() error {
	if s.dir != "" {
		if _, err := os.Stat(filepath.Join(s.dir, server.JetStreamStoreDir)); err != nil {
			return fmt.Errorf("MQTT's store is gone; restart the broker, with --data if it had none: %w", err)
		}
	}
	if s.jetStream != nil {
		const sessionSize = 4 << 10
		if _, err := s.jetStream.Publish(probeSubject, make([]byte, sessionSize)); err != nil {
			return fmt.Errorf("MQTT cannot store a session, so no client can connect; its store or the disk may be full: %w", err)
		}
	}
	return nil
}

func (s *store) close() {
	if s.temporary {
		_ = os.RemoveAll(s.dir) // at worst it is left to the system
	}
	if s.lock != nil {
		_ = s.lock.Close() // the lock ends with the process anyway
	}
}

// Health returns why MQTT clients cannot use the broker, or nil if they can or it has no MQTT.
func (b *Broker) Health() error { return b.store.check() }

// serveHealth puts [Broker.Health] in front of the server's own /healthz.
func (b *Broker) serveHealth() {
	routes, monitored := b.server.HTTPHandler().(*http.ServeMux)
	if !monitored {
		return
	}
	// A pattern with a method is preferred to the server's, which has none.
	routes.HandleFunc("GET "+path.Join("/", b.options.HTTPBasePath, server.HealthzPath), func(w http.ResponseWriter, r *http.Request) {
		if err := b.Health(); err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
			return
		}
		b.server.HandleHealthz(w, r)
	})
}

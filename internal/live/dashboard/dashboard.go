// Package dashboard serves a live page about a running network. The page is
// embedded and fetches nothing from elsewhere. Its views are the answers over
// time, for an operator, the network at work, and the targets if there are any.
package dashboard

import (
	"cmp"
	"context"
	"embed"
	"io/fs"
	"net/http"
	"sync"
	"time"

	"github.com/kalmesh/kalmesh/internal/live/monitor"
	"github.com/kalmesh/kalmesh/internal/live/series"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

const defaultInterval = 200 * time.Millisecond

//go:embed web
var embedded embed.FS

// Config says what the dashboard shows and what it may change.
type Config struct {
	// Snapshot returns the latest picture. Each open page calls it once per
	// Interval, from a goroutine of its own.
	Snapshot func() monitor.Snapshot
	// History, if set, returns earlier snapshots, with which a page begins its charts.
	History func() []monitor.Snapshot
	// Past, if set, reads the history for the operator's charts. It needs the Scenario.
	Past       func(context.Context, series.Query) (series.Range, error)
	PastOnDisk bool
	Scenario   *scenario.Scenario
	// Control is nil where the page may only watch.
	Control Control
	// Devices says that the readings come from the user's own. The page then asks before
	// it does harm, and offers no faults of sensors.
	Devices bool
	// Hosts are the names, with or without a port, under which the page may be
	// opened besides localhost and IP addresses. A listen address will do.
	Hosts []string
	// Interval is the time between updates of a page: 200 ms by default, and
	// at most a second or two, since the page takes silence for a lost link.
	Interval time.Duration
}

type server struct {
	Config
	layout func() layout // worked out when a page first asks
}

type layout struct {
	panels []panel
	units  map[string]string // by sensor
}

// New returns the dashboard's handler. A page's stream lasts until its
// request's context ends, so stop the http.Server with Close, or cancel its
// BaseContext before Shutdown.
func New(config Config) http.Handler {
	config.Interval = cmp.Or(config.Interval, defaultInterval)
	s := server{config, sync.OnceValue(func() layout {
		if config.Scenario == nil {
			return layout{}
		}
		panels := layOut(config.Scenario)
		return layout{panels, unitsOf(panels)}
	})}
	page, _ := fs.Sub(embedded, "web") // fails only on a malformed name

	mux := http.NewServeMux()
	mux.Handle("GET /", http.FileServerFS(page))
	mux.HandleFunc("GET /api/snapshot", s.serveSnapshot)
	mux.HandleFunc("GET /api/history", s.serveHistory)
	mux.HandleFunc("GET /api/past", s.servePast)
	mux.HandleFunc("GET /api/stream", s.serveStream)
	mux.Handle("POST /api/node", serveCommand[nodeCommand](s))
	mux.Handle("POST /api/link", serveCommand[linkCommand](s))
	mux.Handle("POST /api/loss", serveCommand[lossCommand](s))
	mux.Handle("POST /api/sensor", serveCommand[sensorCommand](s))
	return withPolicy(onlyHosts(config.Hosts, http.NewCrossOriginProtection().Handler(mux)))
}

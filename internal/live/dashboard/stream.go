package dashboard

import (
	"encoding/json"
	"fmt"
	"net/http"
	"time"

	"github.com/kalmesh/kalmesh/internal/live/monitor"
)

// writeTimeout ends the stream of a client that has stopped reading.
const writeTimeout = 10 * time.Second

// encodeFrame returns the present frame as one line of JSON. It offers the
// controls only to a client that may use them.
func (s server) encodeFrame(r *http.Request) ([]byte, error) {
	f := newFrame(s.Snapshot().Follow(followed(r)))
	for _, node := range f.Nodes {
		if node.Device != nil {
			node.Device.Unit = s.layout().units[node.ID]
		}
	}
	if s.Control != nil && isLocal(r) {
		f.Control = newControlFrame(s.Control.State())
		f.Control.Devices = s.Devices
	}
	return json.Marshal(f)
}

func (s server) serveSnapshot(w http.ResponseWriter, r *http.Request) {
	line, err := s.encodeFrame(r)
	reply(w, line, err)
}

func (s server) serveHistory(w http.ResponseWriter, r *http.Request) {
	frames := []frame{}
	if s.History != nil {
		frames = convert(s.History(), func(past monitor.Snapshot) frame { return newFrame(past.Follow(followed(r))) })
	}
	line, err := json.Marshal(frames)
	reply(w, line, err)
}

func reply(w http.ResponseWriter, line []byte, err error) {
	if err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	_, _ = w.Write(line) // a client that has left needs no answer
}

// serveStream sends frames as server-sent events. Each is whole, so a slow
// client misses some and nothing queues up for it.
func (s server) serveStream(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Type", "text/event-stream")
	if r.Method == http.MethodHead {
		return
	}
	ticker := time.NewTicker(s.Interval)
	defer ticker.Stop()
	for s.sendFrame(w, r) == nil {
		select {
		case <-ticker.C:
		case <-r.Context().Done():
			return
		}
	}
}

func (s server) sendFrame(w http.ResponseWriter, r *http.Request) error {
	line, err := s.encodeFrame(r)
	if err != nil {
		return err
	}
	response := http.NewResponseController(w)
	_ = response.SetWriteDeadline(time.Now().Add(writeTimeout)) // not every writer has deadlines
	if _, err := fmt.Fprintf(w, "data: %s\n\n", line); err != nil {
		return err
	}
	return response.Flush()
}

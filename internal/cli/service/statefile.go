package service

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"log/slog"
	"os"
	"sync/atomic"
	"time"

	"github.com/kalmesh/kalmesh/internal/mesh/checkpoint"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

const (
	// After a write, the next one waits for savePause, or for savePerByte times the state's
	// size if that is longer. That keeps the disk's load under 50 kB a second.
	savePause, savePerByte = time.Second, 20 * time.Microsecond
	// closeWait bounds the wait for a disk that hangs.
	closeWait = 2 * time.Second
)

// savedState is the content of a state file.
type savedState struct {
	Scenario   string          `json:"scenario"`
	Saved      time.Time       `json:"saved"`
	Checksum   uint32          `json:"crc32"` // of the checkpoint
	Checkpoint json.RawMessage `json:"checkpoint"`
}

// stateFile is a [checkpoint.Storage] on disk. Its own goroutine does the writing, so a slow disk
// only makes the checkpoints rarer.
type stateFile struct {
	path, scenario string
	log            *slog.Logger

	last       atomic.Pointer[savedState]
	ready      atomic.Bool
	changed    chan struct{}
	stop, done chan struct{}
}

func openStateFile(path string, sc *scenario.Scenario, log *slog.Logger) *stateFile {
	f := &stateFile{path: path, scenario: sc.Name, log: log, changed: make(chan struct{}, 1), stop: make(chan struct{}), done: make(chan struct{})}
	switch state, err := readState(path, sc); {
	case err == nil:
		f.last.Store(state)
		log.Info("there is a saved state from "+state.Saved.Format(time.RFC3339), "file", path)
	case !errors.Is(err, fs.ErrNotExist):
		if !f.setAside(err) {
			close(f.done)
			return f // it is never ready, so the file stays as it is
		}
	}
	f.ready.Store(true)
	go f.keepWriting()
	return f
}

func readState(path string, sc *scenario.Scenario) (*savedState, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	var state savedState
	var compact bytes.Buffer // an editor may have laid it out anew
	switch err := json.Compact(&compact, bytes.TrimPrefix(data, []byte("\ufeff"))); {
	case err != nil, json.Unmarshal(compact.Bytes(), &state) != nil, state.Checkpoint == nil, state.Checksum != crc32.ChecksumIEEE(state.Checkpoint):
		return nil, errors.New("it is damaged, or no state file")
	case state.Scenario != sc.Name:
		return nil, fmt.Errorf("it belongs to the scenario %q, and this is %q", state.Scenario, sc.Name)
	}
	return &state, checkpoint.Check(state.Checkpoint, sc)
}

func (f *stateFile) setAside(cause error) bool {
	aside := f.path + ".unused-" + time.Now().UTC().Format("20060102T150405.000")
	if err := os.Rename(f.path, aside); err != nil {
		f.log.Warn(fmt.Sprintf("the saved state is not used: %v; none will be kept, since it cannot be set aside: %v", cause, err))
		return false
	}
	f.log.Warn(fmt.Sprintf("the saved state is not used: %v; it is now %s", cause, aside))
	return true
}

func (f *stateFile) Load() ([]byte, time.Duration) {
	if state := f.last.Load(); state != nil {
		return state.Checkpoint, time.Since(state.Saved)
	}
	return nil, 0
}

func (f *stateFile) Ready() bool { return f.ready.Load() }

func (f *stateFile) Save(data []byte) {
	f.ready.Store(false)
	f.last.Store(&savedState{f.scenario, time.Now().UTC(), crc32.ChecksumIEEE(data), data})
	select {
	case f.changed <- struct{}{}:
	default:
	}
}

func (f *stateFile) keepWriting() {
	defer close(f.done)
	failing := false
	for f.awaitChange() {
		state := f.last.Load()
		err := f.write(state)
		if err != nil && !failing {
			f.log.Warn("the state cannot be saved; the estimates go on", "error", err)
		} else if err == nil && failing {
			f.log.Info("the state is saved again")
		}
		failing = err != nil
		select {
		case <-time.After(max(savePause, time.Duration(len(state.Checkpoint))*savePerByte)):
			f.ready.Store(true)
		case <-f.stop:
		}
	}
}

// awaitChange reports false once the file is closed and nothing is left to write.
func (f *stateFile) awaitChange() bool {
	select {
	case <-f.changed:
		return true
	case <-f.stop:
		return len(f.changed) > 0 && f.awaitChange()
	}
}

// write replaces the file atomically, so a crash leaves either the old one or the new. The
// temporary file always has the same name, which the lock makes safe, so crashes do not leave
// a pile of them.
func (f *stateFile) write(state *savedState) error {
	data, err := json.Marshal(state)
	if err != nil {
		return err
	}
	file, err := os.OpenFile(f.path+".new", os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o640)
	if err != nil {
		return err
	}
	_, err = file.Write(append(data, '\n'))
	if err = errors.Join(err, file.Sync(), file.Close()); err != nil {
		return err
	}
	return os.Rename(file.Name(), f.path)
}

func (f *stateFile) close() {
	close(f.stop)
	select {
	case <-f.done:
	case <-time.After(closeWait):
	}
}

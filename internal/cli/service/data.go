package service

import (
	"fmt"
	"log/slog"
	"os"
	"path/filepath"

	"github.com/gofrs/flock"
	"github.com/spf13/cobra"

	"github.com/kalmesh/kalmesh/internal/cli"
	"github.com/kalmesh/kalmesh/internal/mesh/checkpoint"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

// ObserverID stands for the observer in a data folder. No node may have this id.
const ObserverID = "observer"

// Data is the --data flag: the folder for what outlasts a process. Different nodes
// may share a folder, but each one's state belongs to one process at a time.
type Data struct {
	Dir   string // empty if nothing is kept
	locks []*flock.Flock
	files []*stateFile
}

// AddFlag adds the flag. Holds says what the command keeps in the folder.
func (d *Data) AddFlag(cmd *cobra.Command, holds string) {
	cmd.Flags().StringVar(&d.Dir, "data", "", "keep "+holds+" in the folder `DIR`, which is made if need be")
	_ = cmd.MarkFlagDirname("data") // the flag exists
}

// Claim makes the folder, and takes the state of a node or of the observer for this
// process. The system frees the lock however the process ends, so none goes stale.
// Without a folder it does nothing.
func (d *Data) Claim(id string) error {
	if d.Dir == "" {
		return nil
	}
	states := filepath.Join(d.Dir, "state")
	if err := os.MkdirAll(states, 0o750); err != nil {
		return cli.BadInput(fmt.Errorf("--data: %w", err))
	}
	lock := flock.New(filepath.Join(states, id+".lock"))
	switch locked, err := lock.TryLock(); {
	case err != nil:
		return cli.BadInput(fmt.Errorf("--data: %w", err))
	case !locked:
		return cli.BadInput(fmt.Errorf("--data: another process keeps the state of %q in %s; stop it, or give this one a folder of its own", id, d.Dir))
	}
	d.locks = append(d.locks, lock)
	return nil
}

// Storage keeps the checkpoints of an id that has been claimed. It is nil without a folder.
func (d *Data) Storage(id string, sc *scenario.Scenario, log *slog.Logger) checkpoint.Storage {
	if d.Dir == "" {
		return nil
	}
	f := openStateFile(filepath.Join(d.Dir, "state", id+".json"), sc, log)
	d.files = append(d.files, f)
	return f
}

// Release finishes the checkpoints that are being written, and gives up every claim.
func (d *Data) Release() {
	for _, f := range d.files {
		f.close()
	}
	for _, lock := range d.locks {
		_ = lock.Unlock() // the end of the process frees it too
	}
	d.locks, d.files = nil, nil
}

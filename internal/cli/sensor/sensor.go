// Package sensor is the sensor command.
package sensor

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/kalmesh/kalmesh/internal/cli"
	"github.com/kalmesh/kalmesh/internal/cli/service"
	"github.com/kalmesh/kalmesh/pkg/actor"
	"github.com/kalmesh/kalmesh/pkg/estimator"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

type job struct {
	service.Flags
	data               service.Data
	id, c, h, r, angle string
	neighbors          []string
}

// NewCommand returns the sensor command.
func NewCommand() *cobra.Command {
	var j job
	cmd := &cobra.Command{
		Use:   "sensor --scenario S --id ID",
		Short: "Run one node of a kalmesh network",
		Long: `sensor runs one node. It takes its own readings, exchanges one message per tick
with its neighbours, and publishes an estimate of the whole state.

With --neighbors, and --c or --h with --r unless it is a relay, it joins a network
whose scenario does not list it.`,
		Example: `  sensor --scenario track9 --id s1
  sensor --scenario track9 --id extra --c 1,0,0,0 --r 1 --neighbors s3,s6
  sensor --scenario ranges --id extra --h "hypot(x - 5, y - 12)" --r 0.01 --neighbors a1`,
		RunE: func(cmd *cobra.Command, _ []string) error { return j.run(cmd) },
	}
	j.Add(cmd, "/healthz and /metrics")
	j.data.AddFlag(cmd, "the node's state")
	cmd.Flags().StringVar(&j.id, "id", "", "the node's `ID`")
	cmd.Flags().StringVar(&j.c, "c", "", "what a newcomer measures: a `ROW` such as 1,0,0,0, or rows separated by semicolons")
	cmd.Flags().StringVar(&j.h, "h", "", "in place of --c: a `FORMULA` of the states, or several separated by semicolons")
	cmd.Flags().StringVar(&j.angle, "angle", "", "the formulas are angles in radians; for some of several, --angle=`false,true`")
	cmd.Flags().Lookup("angle").NoOptDefVal = "true"
	cmd.MarkFlagsMutuallyExclusive("c", "h")
	cmd.Flags().StringVar(&j.r, "r", "", "the `VARIANCE` of a newcomer's noise")
	cmd.Flags().StringSliceVar(&j.neighbors, "neighbors", nil, "the `IDS` of the nodes to link to, besides those in the scenario")
	_ = cmd.MarkFlagRequired("id") // the flag exists
	return cmd
}

func (j *job) run(cmd *cobra.Command) error {
	sc, err := j.Load()
	if err != nil {
		return err
	}
	own, err := j.sensor(sc)
	if err != nil {
		return cli.BadInput(err)
	}
	if err := j.data.Claim(j.id); err != nil {
		return err
	}
	defer j.data.Release()
	log := cli.Logger(cmd).With("node", j.id)
	node, err := actor.NewSensor(actor.SensorConfig{Scenario: sc, Sensor: own, Neighbors: j.neighbors, Log: log, Storage: j.data.Storage(j.id, sc, log)})
	if err != nil {
		return sc.Explain(err)
	}
	err = j.Serve(cmd, "sensor "+j.id, node, newCollector(j.id, sc.States, node), nil)
	if errors.Is(err, actor.ErrDuplicateID) {
		return cli.BadInput(err)
	}
	return err
}

// sensor is the scenario's with this id, or a newcomer.
func (j *job) sensor(sc *scenario.Scenario) (estimator.Sensor, error) {
	for i, id := range j.neighbors {
		j.neighbors[i] = strings.TrimSpace(id)
		if err := scenario.CheckID(j.neighbors[i]); err != nil {
			return estimator.Sensor{}, fmt.Errorf("--neighbors: %w", err)
		}
	}
	var ids []string
	for _, s := range sc.Network.Sensors {
		ids = append(ids, s.ID)
	}
	at, described := slices.Index(ids, j.id), j.c != "" || j.h != "" || j.r != "" || j.angle != ""
	switch {
	case slices.Contains(j.neighbors, j.id):
		return estimator.Sensor{}, errors.New("--neighbors lists the node itself; leave it out")
	case at >= 0 && !described:
		return sc.Network.Sensors[at], nil
	case at < 0 && !described && len(j.neighbors) == 0:
		listed := "no sensors"
		if len(ids) > 0 {
			listed = strings.Join(ids[:min(len(ids), 12)], ", ")
		}
		return estimator.Sensor{}, fmt.Errorf("%s has no sensor %q (it lists %s); to join as a newcomer, add --c or --h, --r and --neighbors",
			sc.Source, j.id, listed)
	case j.h != "":
		return sc.NewcomerWithFormula(j.id, j.h, j.r, j.angle)
	case j.angle != "":
		return estimator.Sensor{}, errors.New("--angle is given without --h; write what the sensor measures as a formula")
	}
	return sc.Newcomer(j.id, j.c, j.r)
}

package kalmesh

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"regexp"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/kalmesh/kalmesh/internal/cli"
	"github.com/kalmesh/kalmesh/internal/files/atomicfile"
	"github.com/kalmesh/kalmesh/internal/files/sensorlog"
	"github.com/kalmesh/kalmesh/internal/nats/mqttconn"
	"github.com/kalmesh/kalmesh/internal/study/survey"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

// initJob holds the flags of kalmesh init.
type initJob struct {
	log, output string
	mqtt        mqttconn.Config
	listenFor   time.Duration
	topics      []string
	options     survey.Options
	table       sensorlog.Options

	readings []string // the arguments that give run the same source of readings
}

func newInitCommand() *cobra.Command {
	var job initJob
	cmd := &cobra.Command{
		Use:   "init {--mqtt-url URL | LOG}",
		Short: "Write a scenario for the devices on your MQTT broker",
		Long: `init listens to your MQTT broker, lists the numeric fields that it hears, and
writes a scenario that runs with no edit. It leaves out housekeeping, such as
battery and link quality. Ctrl-C ends the listening early.

In place of a broker it reads a LOG: the output of mosquitto_sub -v, JSON Lines,
or a table; - is standard input.

A NAME for --same, --keep or --skip is a sensor's id as listed, a topic or a
field, and * in it stands for any text.

The scenario goes to standard output and the list to standard error. With -o,
the scenario goes to that file and the list to standard output.`,
		Example: `  kalmesh init --mqtt-url mqtt://192.168.1.10 -o home.yaml
  kalmesh run home.yaml --mqtt-url mqtt://192.168.1.10

  kalmesh init --mqtt-url mqtt://hub --for 10m --topic 'zigbee2mqtt/#' -o home.yaml
  kalmesh init saved.log --same 'lounge=lounge_*_temperature' --skip pressure -o home.yaml`,
		Args: cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			job.log = append(args, "")[0]
			return job.run(cmd)
		},
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVarP(&job.output, "out", "o", "", "write the scenario to this `FILE`")
	flags.StringVar(&job.options.Name, "name", "", "the scenario's `NAME` (default: that of its file, or home)")
	flags.DurationVar(&job.listenFor, "for", 2*time.Minute, "listen for this long, in which each device should report twice")
	flags.StringArrayVar(&job.topics, "topic", nil, "take only the topics that match this MQTT `FILTER`; may be repeated")
	flags.StringArrayVar(&job.options.Same, "same", nil, "these sensors measure one thing, as `[STATE=]NAME,NAME`; may be repeated")
	flags.StringSliceVar((*[]string)(&job.options.Keep), "keep", nil, "take the fields with these `NAMES`, though they would be left out")
	job.mqtt.AddFlags(flags, "listen to your MQTT broker")
	job.table.AddFlags(flags)
	flags.Lookup("skip").Usage = "leave out the fields or columns with these `NAMES`"
	return cmd
}

func (j *initJob) validate() error {
	if j.output == "-" {
		j.output = ""
	}
	j.options.Name = cmp.Or(j.options.Name, scenarioName(j.output), "home")
	for _, filter := range j.topics {
		if err := mqttconn.CheckFilter(filter); err != nil {
			return fmt.Errorf("--topic: %w", err)
		}
	}
	switch err := scenario.CheckID(j.options.Name); {
	case err != nil:
		return fmt.Errorf("--name: %w", err)
	case (j.log == "") == (j.mqtt.URL == ""):
		return errors.New("give either --mqtt-url, as in mqtt://192.168.1.10, or a saved log")
	case j.listenFor <= 0:
		return errors.New("--for must be a time above 0, such as 2m")
	case cli.SameFile(j.output, j.log):
		return fmt.Errorf("-o %s would overwrite its own input: name another file", j.output)
	}
	return nil
}

func (j *initJob) run(cmd *cobra.Command) error {
	if err := j.validate(); err != nil {
		return cli.BadInput(err)
	}
	out, report, commit := cmd.OutOrStdout(), cmd.ErrOrStderr(), func() error { return nil }
	if j.output != "" {
		file, err := atomicfile.Create(j.output) // now, and not after minutes of listening
		if err != nil {
			return cli.BadInput(err)
		}
		defer file.Discard()
		out, report, commit = file, cmd.OutOrStdout(), file.Commit
	}
	found, err := j.find(cmd)
	if err != nil {
		return err
	}
	plan, err := survey.NewPlan(found, j.options)
	fmt.Fprint(report, plan.Report())
	if err != nil {
		return cli.BadInput(err)
	}
	command := "kalmesh run " + shellWords(append([]string{cmp.Or(j.output, j.options.Name+".yaml")}, j.readings...))
	if _, err := out.Write(plan.Scenario(command)); err != nil {
		return err
	}
	if err := commit(); err != nil {
		return err
	}
	advice := "Save the scenario, then run it"
	if j.output != "" {
		advice = "Wrote " + j.output + ". To run it"
	}
	_, err = fmt.Fprintf(report, "\n%s:\n\n  %s\n", advice, command)
	return err
}

var (
	notInScenarioName = regexp.MustCompile(`[^A-Za-z0-9_]+`)
	plainArgument     = regexp.MustCompile(`^[\w./,:=+-]+$`)
)

// scenarioName derives a scenario's name from a file's. It returns "" if that gives no valid name.
func scenarioName(path string) string {
	stem, _, _ := strings.Cut(filepath.Base(path), ".")
	name := strings.Trim(notInScenarioName.ReplaceAllString(stem, "-"), "-")
	if scenario.CheckID(name) != nil {
		return ""
	}
	return name
}

// shellWords joins arguments into a command line, and quotes those that a shell would change.
func shellWords(args []string) string {
	words := make([]string, len(args))
	for i, arg := range args {
		if words[i] = arg; !plainArgument.MatchString(arg) {
			words[i] = "'" + strings.ReplaceAll(arg, "'", `'\''`) + "'"
		}
	}
	return strings.Join(words, " ")
}

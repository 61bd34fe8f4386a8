//go:build interop

package interop

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/kalmesh/kalmesh/internal/testutil/natstest"
	"github.com/kalmesh/kalmesh/internal/testutil/proctest"
)

func example(t *testing.T, name string) string {
	text, err := os.ReadFile(filepath.Join(proctest.Root(t), "examples", name))
	natstest.Must(t, err)
	return string(text)
}

func TestAlertRules(t *testing.T) {
	promtool := tool(t, "promtool")
	proctest.StartCommand(t, exec.Command(promtool, "check", "rules", natstest.File(t, example(t, "alerts.yml")))).Succeed()
	proctest.StartCommand(t, exec.Command(promtool, "test", "rules", filepath.Join("testdata", "alerts_test.yml"))).Succeed()
	config := strings.Replace(recipe(t, "docs/guides/operating.md", "scrape_configs"), "alerts.yml", filepath.Join(proctest.Root(t), "examples", "alerts.yml"), 1)
	proctest.StartCommand(t, exec.Command(promtool, "check", "config", natstest.File(t, config))).Succeed()
}

func TestSystemdAcceptsTheUnit(t *testing.T) {
	unit := filepath.Join(t.TempDir(), "kalmesh.service")
	text := strings.Replace(example(t, "kalmesh.service"), "/usr/local/bin/kalmesh", proctest.Path(t, "kalmesh"), 1)
	natstest.Must(t, os.WriteFile(unit, []byte(text), 0o644))
	verify := proctest.StartCommand(t, exec.Command(tool(t, "systemd-analyze"), "verify", unit))
	// A key that it does not know is only a warning.
	if complaints := verify.Succeed() + verify.Stderr.String(); strings.Contains(complaints, "kalmesh") {
		t.Error(complaints)
	}
}

// It runs the unit's own command, and looks for every metric that a rule reads.
func TestTheUnitsCommandServesWhatTheRulesNeed(t *testing.T) {
	b, data := startHouseBroker(t), t.TempDir()
	b.playHouse()
	command := regexp.MustCompile(`ExecStart=\S+ (.*)`).FindStringSubmatch(example(t, "kalmesh.service"))[1]
	command = strings.NewReplacer("/etc/kalmesh/scenario.yaml", thermometers(t), "${MQTT_URL}", b.plainURL, "${STATE_DIRECTORY}", data, "8080", "0").Replace(command)
	page := b.kalmesh(append(strings.Fields(command), "--listen=0")...).Await(`dashboard (http://\S+)`)
	for _, name := range regexp.MustCompile(`kalmesh_\w+`).FindAllString(example(t, "alerts.yml"), -1) {
		if name == "kalmesh_observer_sensor_faulty" {
			continue // it is there only while a sensor is named
		}
		natstest.Await(t, "the metric "+name, func() bool {
			_, metrics := fetch(t, page+"/metrics")
			return strings.Contains(metrics, "# TYPE "+name+" ")
		})
	}

	backup := strings.ReplaceAll(recipe(t, "docs/guides/operating.md", ".backup"), "/var/lib/kalmesh", data)
	shell := exec.Command("sh", "-ec", backup+"sqlite3 history-backup.sqlite 'pragma integrity_check' .tables")
	shell.Dir, shell.Env = t.TempDir(), append(os.Environ(), "PATH="+filepath.Dir(proctest.Path(t, "kalmesh"))+":"+os.Getenv("PATH"))
	if out := proctest.StartCommand(t, shell).Succeed(); !strings.Contains(out, "ok\n") || !strings.Contains(out, "reading") {
		t.Errorf("the backup has: %s", out)
	}
}

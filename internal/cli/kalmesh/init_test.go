package kalmesh

import (
	"bytes"
	"compress/gzip"
	"path/filepath"
	"strings"
	"testing"

	"github.com/kalmesh/kalmesh/internal/cli"
	"github.com/kalmesh/kalmesh/internal/testutil/natstest"
)

func executeWithInput(t *testing.T, stdin string, args ...string) (code int, output string) {
	var out bytes.Buffer
	root := NewCommand()
	root.SetArgs(args)
	root.SetIn(strings.NewReader(stdin))
	root.SetOut(&out)
	root.SetErr(&out)
	return cli.Execute(t.Context(), root), out.String()
}

func TestTheCommandThatInitPrintsReplaysATable(t *testing.T) {
	file := filepath.Join(t.TempDir(), "rooms.yaml")
	code, report := executeWithInput(t, "", "init", "../../../examples/rooms-log.csv", "-o", file)
	_, command, found := strings.Cut(report, "  kalmesh ")
	if code != 0 || !found {
		t.Fatal(report)
	}
	if code, output := executeWithInput(t, "", strings.Fields(command)...); code != 0 || !strings.Contains(output, "attic") {
		t.Errorf("%s: %s", command, output)
	}
}

func TestInitReadsMessagesAsTheyAreSaved(t *testing.T) {
	const line = "attic/temperature 14.5\r\n"
	var packed bytes.Buffer
	packer := gzip.NewWriter(&packed)
	_, err := packer.Write([]byte(line))
	natstest.Must(t, err)
	natstest.Must(t, packer.Close())
	byPowerShell := "\xff\xfe" + strings.Join(strings.Split(line, ""), "\x00") + "\x00"
	for _, log := range []string{line, packed.String(), byPowerShell} {
		if code, output := executeWithInput(t, log, "init", "-"); code != 0 || !strings.Contains(output, "source: {topic: attic/temperature}") {
			t.Errorf("%q gives:\n%s", log, output)
		}
	}
}

func TestInitAndTheBridgeRefuseBadInput(t *testing.T) {
	for line, want := range map[string]string{
		"init":                                   "either --mqtt-url",
		"init - --topic a#":                      "no MQTT filter",
		"init - --name a.b":                      "--name",
		"init -":                                 "--keep",
		"init absent.log":                        "absent.log",
		"run --home-assistant":                   "needs --mqtt-url",
		"run --mqtt-url hub --no-plant=false":    "no plant",
		"bridge track9 --mqtt-url http://a:b@c/": "malformed",
	} {
		if code, output := executeWithInput(t, `a/b {"battery": 3}`, strings.Fields(line)...); code != cli.ExitBadInput || !strings.Contains(output, want) {
			t.Errorf("%s: exit %d with %q, want %q", line, code, output, want)
		}
	}
}

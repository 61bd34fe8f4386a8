package compose_test

import (
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/kalmesh/kalmesh/internal/cli/compose"
	"github.com/kalmesh/kalmesh/pkg/scenario"
)

type volume struct {
	Source, Target string
	ReadOnly       bool `yaml:"read_only"`
}

type service struct {
	Command, Ports []string
	Environment    map[string]string
	Volumes        []volume
	Build          *struct{ Context string }
	Healthcheck    struct{ Test []string }
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func generate(t *testing.T, source string, options compose.Options) (text, warnings string, services map[string]service) {
	t.Helper()
	s, err := scenario.Load(source)
	must(t, err)
	var log strings.Builder
	file, err := compose.Generate(s, options, slog.New(slog.NewTextHandler(&log, nil)))
	must(t, err)
	var parsed struct{ Services map[string]service }
	must(t, yaml.Unmarshal(file, &parsed))
	return string(file), log.String(), parsed.Services
}

func TestCheckedInFileIsCurrent(t *testing.T) {
	checkedIn, err := os.ReadFile("../../../docker-compose.yml")
	must(t, err)
	if text, _, _ := generate(t, "track9", compose.Options{}); text != strings.ReplaceAll(string(checkedIn), "\r\n", "\n") {
		t.Error("docker-compose.yml is stale; run: go run ./cmd/kalmesh compose track9 -o docker-compose.yml")
	}
}

func TestServices(t *testing.T) {
	for example, sensors := range map[string]int{"ring4": 4, "track9": 9, "track16": 16} {
		_, _, services := generate(t, example, compose.Options{})
		if len(services) != sensors+3 {
			t.Errorf("%s has %d services", example, len(services))
		}
		for name, s := range services {
			public := slices.ContainsFunc(s.Ports, func(port string) bool { return !strings.HasPrefix(port, "127.0.0.1:") })
			if public || len(s.Healthcheck.Test) == 0 || (s.Build != nil) != (name == "broker") || len(s.Volumes) > 0 {
				t.Errorf("%s: %s is %+v", example, name, s)
			}
		}
	}
}

func TestWithNoPlantDevicesLogInAndPortsAreOnLoopbackUnlessOpened(t *testing.T) {
	_, _, services := generate(t, "ring4", compose.Options{NoPlant: true})
	if _, ok := services["plant"]; ok || len(services) != 4+2 {
		t.Errorf("the services are %v", services)
	}
	for name, s := range services {
		if !strings.HasPrefix(s.Environment["NATS_PASSWORD"], "${KALMESH_PASSWORD:?") || slices.Contains(s.Command, "--allow-anonymous") {
			t.Errorf("%s can do without a password: %+v", name, s)
		}
	}
	ports := services["broker"].Ports
	if len(ports) != 3 || slices.ContainsFunc(ports, func(port string) bool { return !strings.HasPrefix(port, "${KALMESH_LISTEN:-127.0.0.1}:") }) {
		t.Errorf("the broker's ports are %v", ports)
	}
}

func TestWithNoPlantEachServiceHasAVolumeBesideItsFiles(t *testing.T) {
	path := filepath.Join(t.TempDir(), "lab.yaml")
	must(t, os.WriteFile(path, []byte("model: {A: 0.9, Q: 1}\nsensors: [{id: a, C: 1, R: 1}, {id: _b}]\nlinks: path"), 0o644))
	text, _, services := generate(t, path, compose.Options{NoPlant: true})
	for name, s := range services {
		want := []volume{{name + "-data", "/data", false}, {path, path, true}}
		if name == "broker" {
			want = want[:1]
		}
		if !slices.Equal(s.Volumes, want) || !slices.Contains(s.Command, "--data=/data") || !strings.Contains(text[strings.LastIndex(text, "\nvolumes:"):], name+"-data") {
			t.Errorf("%s is %+v", name, s)
		}
	}
}

func TestEveryActorGetsTheMethod(t *testing.T) {
	_, _, services := generate(t, "ring4", compose.Options{Method: "forward"})
	for name, s := range services {
		if slices.Contains(s.Command, "--method=forward") == (name == "broker") {
			t.Errorf("%s runs %v", name, s.Command)
		}
	}
}

func TestAwkwardIDs(t *testing.T) {
	path := filepath.Join(t.TempDir(), "lab.yaml")
	must(t, os.WriteFile(path, []byte(`
model: {A: 0.9, Q: 1}
sensors: [{id: "007", C: 1, R: 1}, {id: "no"}, {id: Broker}, {id: sensor-Broker}, {id: "-a"}, {id: _b}, {id: x-1}]
links: ring
`), 0o644))
	_, warnings, services := generate(t, path, compose.Options{})
	for name, id := range map[string]string{
		"007": "007", "no": "no", "sensor-Broker": "sensor-Broker",
		"sensor-Broker-2": "Broker", "sensor--a": "-a", "sensor-_b": "_b", "sensor-x-1": "x-1",
	} {
		if !slices.Contains(services[name].Command, "--id="+id) {
			t.Errorf("service %s runs %v", name, services[name].Command)
		}
		if strings.Contains(warnings, "service="+name+"\n") != (name != id) {
			t.Errorf("about %s, the warnings are:\n%s", name, warnings)
		}
	}
}

func TestMountsAScenarioAndItsMatrices(t *testing.T) {
	dir := t.TempDir()
	t.Chdir(dir)
	must(t, os.Mkdir("my $lab", 0o755))
	must(t, os.WriteFile("A.csv", []byte("0.9\n"), 0o644))
	must(t, os.WriteFile("my $lab/lab.yaml", []byte("period: 2s\nmodel: {A: ../A.csv, Q: 1}\nsensors: [{id: a, C: 1, R: 1}]"), 0o644))
	_, _, services := generate(t, "my $lab/lab.yaml", compose.Options{})

	file, matrix := dir+"/my $$lab/lab.yaml", dir+"/A.csv"
	for _, name := range []string{"plant", "observer", "a"} {
		s := services[name]
		if !slices.Equal(s.Volumes, []volume{{file, file, true}, {matrix, matrix, true}}) ||
			!slices.Contains(s.Command, "--scenario="+file) || !slices.Contains(s.Command, "--period=${KALMESH_PERIOD:-2s}") {
			t.Errorf("%s is %+v", name, s)
		}
	}
}

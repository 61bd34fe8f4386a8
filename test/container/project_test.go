//go:build container

// Package container tests the Compose file and the image on a real Docker engine.
package container

import (
	"crypto/rand"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/kalmesh/kalmesh/internal/cli/kalmesh"
	"github.com/kalmesh/kalmesh/internal/testutil/natstest"
	"github.com/kalmesh/kalmesh/internal/testutil/proctest"
)

// project is a Compose file under a name and ports of its own, so that it
// disturbs nothing else on the engine.
type project struct {
	name, root                  string
	nats, http, mqtt, websocket string // addresses on the host
	program                     []string
	env                         []string
}

func newName() string { return "kalmeshtest" + strings.ToLower(rand.Text()[:8]) }

// newProject is the checked-in file, or else what kalmesh compose writes for the arguments.
func newProject(t *testing.T, image string, composeArgs ...string) *project {
	t.Helper()
	p := &project{name: newName(), root: proctest.Root(t), program: []string{"docker", "compose"}}
	if exec.Command("docker", "compose", "version").Run() != nil {
		p.program = []string{"docker-compose"}
	}
	p.env = []string{"KALMESH_IMAGE=" + image, "KALMESH_SOURCE=" + p.root, "KALMESH_PERIOD=", "KALMESH_LISTEN=", "KALMESH_ORIGINS=", "KALMESH_PASSWORD="}
	for name, address := range map[string]*string{"NATS": &p.nats, "HTTP": &p.http, "MQTT": &p.mqtt, "WEBSOCKET": &p.websocket} {
		*address = natstest.FreeAddress(t)
		p.env = append(p.env, "KALMESH_"+name+"_PORT="+port(*address))
	}
	if len(composeArgs) > 0 {
		file, command := filepath.Join(t.TempDir(), "compose.yml"), kalmesh.NewCommand()
		command.SetArgs(append([]string{"compose", "-o", file}, composeArgs...))
		natstest.Must(t, command.Execute())
		p.program = append(p.program, "--file", file)
	}
	return p
}

func port(address string) string {
	_, port, _ := net.SplitHostPort(address) // it came from a listener
	return port
}

func (p *project) run(t *testing.T, args ...string) string {
	t.Helper()
	var log strings.Builder
	cmd := exec.Command(args[0], args[1:]...)
	cmd.Dir, cmd.Env, cmd.Stderr = p.root, append(os.Environ(), p.env...), &log
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s%s", strings.Join(args, " "), err, out, &log)
	}
	return strings.TrimSpace(string(out))
}

func (p *project) docker(t *testing.T, args ...string) string {
	t.Helper()
	return p.run(t, append([]string{"docker"}, args...)...)
}

func (p *project) compose(t *testing.T, args ...string) string {
	t.Helper()
	return p.run(t, slices.Concat(p.program, []string{"--project-name", p.name}, args)...)
}

// build makes an image, and returns its name. When the test ends it goes, and so
// does the untagged first stage that a build without BuildKit leaves.
func build(t *testing.T) string {
	t.Helper()
	image := "kalmesh:" + newName()
	p := newProject(t, image)
	p.env = append(p.env, "KALMESH_GO_IMAGE="+p.run(t, filepath.Join(p.root, "scripts", "builder-image")))
	log := p.compose(t, "build", "--force-rm")
	t.Cleanup(func() {
		p.docker(t, "rmi", image)
		for id := range strings.FieldsSeq(p.docker(t, "images", "--quiet", "--filter", "dangling=true")) {
			if strings.Contains(log, "---> "+id) {
				p.docker(t, "rmi", id)
			}
		}
	})
	return image
}

// up runs the project until the test ends. An empty period is the file's own.
func (p *project) up(t *testing.T, period string) {
	t.Helper()
	p.env = append(p.env, "KALMESH_PERIOD="+period)
	t.Cleanup(func() { p.compose(t, "down", "--volumes", "--timeout", "2") })
	t.Cleanup(func() {
		if t.Failed() {
			t.Log(p.compose(t, "logs", "--no-color", "--tail", "25"))
		}
	})
	p.compose(t, "up", "--detach")
}

// containers returns their ids, given further filters.
func (p *project) containers(t *testing.T, filters ...string) []string {
	t.Helper()
	args := []string{"ps", "--all", "--quiet", "--filter", "label=com.docker.compose.project=" + p.name}
	for _, filter := range filters {
		args = append(args, "--filter", filter)
	}
	return strings.Fields(p.docker(t, args...))
}

func (p *project) container(t *testing.T, service string) string {
	t.Helper()
	return p.containers(t, "label=com.docker.compose.service="+service)[0]
}

// when does something, and returns the moment of the engine's event that passes
// the filters. Compose itself takes many ticks to get that far.
func (p *project) when(t *testing.T, do func(), filters ...string) time.Time {
	t.Helper()
	args := []string{"events", "--format", "{{.TimeNano}}", "--since", time.Now().Format(time.RFC3339Nano)}
	for _, filter := range filters {
		args = append(args, "--filter", filter)
	}
	events := proctest.StartCommand(t, exec.Command("docker", args...))
	defer events.Kill()
	do()
	nanoseconds, err := strconv.ParseInt(events.Await(`(?m)^(\d+)\n`), 10, 64)
	natstest.Must(t, err)
	return time.Unix(0, nanoseconds)
}

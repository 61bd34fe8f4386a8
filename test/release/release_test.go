// Package release holds the programs to what has been released: its names, its
// files and its estimates. The API of pkg/ is held by .ci/api.
//
// All that the tests expect was written by the released programs, and is in a folder
// of testdata for each release. To add the programs in DIR as a new one:
//
//	go test -tags interop ./test/release -record DIR -as COMMIT
package release

import (
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/kalmesh/kalmesh/internal/cli"
	"github.com/kalmesh/kalmesh/internal/cli/kalmesh"
	"github.com/kalmesh/kalmesh/internal/cli/observer"
	"github.com/kalmesh/kalmesh/internal/cli/plant"
	"github.com/kalmesh/kalmesh/internal/cli/sensor"
	"github.com/kalmesh/kalmesh/internal/testutil/natstest"
	"github.com/kalmesh/kalmesh/internal/testutil/proctest"
)

var (
	released    = flag.String("record", "", "record the released programs in this folder")
	releaseName = flag.String("as", "", "the name of the release to record")
)

func recording() bool { return *released != "" }

// programVariable makes the test binary one of the programs, which saves linking four more.
const programVariable = "KALMESH_TEST_PROGRAM"

var programs = map[string]func() *cobra.Command{
	"kalmesh": kalmesh.NewCommand, "sensor": sensor.NewCommand, "plant": plant.NewCommand, "observer": observer.NewCommand,
}

func TestMain(m *testing.M) {
	if newCommand, ok := programs[os.Getenv(programVariable)]; ok {
		cli.Main(newCommand())
	}
	m.Run()
}

// start runs a program of this tree or, when recording, of the release.
func start(t *testing.T, program string, args ...string) *proctest.Process {
	t.Helper()
	path, err := os.Executable()
	natstest.Must(t, err)
	if recording() {
		path = filepath.Join(*released, program)
	}
	cmd := exec.Command(path, args...)
	cmd.Env = slices.DeleteFunc(os.Environ(), func(setting string) bool { return strings.HasPrefix(setting, "NATS_") })
	cmd.Env = append(cmd.Env, programVariable+"="+program)
	return proctest.StartCommand(t, cmd)
}

// output is that of a kalmesh command which must succeed.
func output(t *testing.T, args ...string) string {
	t.Helper()
	return start(t, "kalmesh", args...).Succeed()
}

// stored returns the paths of every release's version of a file. When recording, it
// writes the new release's, and returns that alone.
func stored(t *testing.T, name string, write func() string) []string {
	t.Helper()
	if recording() {
		if *releaseName == "" {
			t.Fatal("-record needs -as")
		}
		path, content := filepath.Join("testdata", *releaseName, name), write()
		natstest.Must(t, os.MkdirAll(filepath.Dir(path), 0o755))
		natstest.Must(t, os.WriteFile(path, []byte(content), 0o644))
		return []string{path}
	}
	paths := versions(name)
	if len(paths) == 0 {
		t.Fatalf("no release has %s", name)
	}
	return paths
}

// storedOnce is for numbers, which every later release must repeat. It returns them as
// the first release that had them gave them, so that no drift adds up.
func storedOnce(t *testing.T, name string, write func() string) string {
	t.Helper()
	paths := versions(name)
	if len(paths) == 0 {
		paths = stored(t, name, write)
	}
	return readFile(t, paths[0])
}

func versions(name string) []string {
	paths, _ := filepath.Glob(filepath.Join("testdata", "*", name)) // the pattern is sound
	return paths
}

func readFile(t *testing.T, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	natstest.Must(t, err)
	return string(content)
}

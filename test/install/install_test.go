//go:build interop

// Package install tests that the last commit, installed as a user would install
// it, runs outside the checkout.
package install

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/kalmesh/kalmesh/internal/testutil/natstest"
	"github.com/kalmesh/kalmesh/internal/testutil/proctest"
)

const (
	module  = "github.com/kalmesh/kalmesh"
	version = "v0.0.999"
)

func run(t *testing.T, dir string, command ...string) string {
	t.Helper()
	var stderr strings.Builder
	cmd := exec.CommandContext(t.Context(), command[0], command[1:]...)
	cmd.Dir, cmd.Stderr = dir, &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s", cmd, err, &stderr)
	}
	return strings.TrimSpace(string(out))
}

func taggedClone(t *testing.T) string {
	clone := t.TempDir()
	run(t, clone, "git", "clone", "--quiet", "--no-tags", proctest.Root(t), ".")
	run(t, clone, "git", "tag", version)
	return clone
}

// wantWorking runs the programs in bin from an empty folder.
func wantWorking(t *testing.T, bin string) {
	empty, kalmesh := t.TempDir(), filepath.Join(bin, "kalmesh")
	for _, program := range []string{"kalmesh", "plant", "sensor", "observer"} {
		if got := run(t, empty, filepath.Join(bin, program), "--version"); !strings.Contains(got, version) {
			t.Errorf("%s --version says %q", program, got)
		}
	}

	var summary struct {
		Central float64 `json:"central_mse"`
		Nodes   []struct{ MSE float64 }
	}
	natstest.Must(t, json.Unmarshal([]byte(run(t, empty, kalmesh, "run", "--ticks=1000", "--json")), &summary))
	if len(summary.Nodes) != 9 || !(summary.Nodes[0].MSE < 2*summary.Central) {
		t.Errorf("track9 does not track: %+v", summary)
	}

	cmd := exec.Command(kalmesh, "run", "--http=0", "--listen=0")
	cmd.Dir = empty
	live := proctest.StartCommand(t, cmd)
	run(t, empty, kalmesh, "health", live.Await(`dashboard (http://\S+?)/?\s`)+"/main.js")
	live.Await(`s9 +ok`)
	if out := live.Signal(os.Interrupt).Succeed(); !strings.Contains(out, "Summary of track9") {
		t.Errorf("Ctrl-C printed no summary:\n%s", out)
	}
}

func TestReleaseArchive(t *testing.T) {
	clone, home := taggedClone(t), t.TempDir()
	run(t, clone, "scripts/release", version, runtime.GOOS+"/"+runtime.GOARCH)
	name := fmt.Sprintf("kalmesh_%s_%s_%s", version, runtime.GOOS, runtime.GOARCH)
	path := filepath.Join(clone, "dist", version, name+".tar.gz")
	archive, err := os.ReadFile(path)
	natstest.Must(t, err)
	checksums, err := os.ReadFile(filepath.Join(filepath.Dir(path), "checksums.txt"))
	if want := fmt.Sprintf("%x  %s.tar.gz\n", sha256.Sum256(archive), name); string(checksums) != want {
		t.Errorf("checksums.txt has %q, %v; want %q", checksums, err, want)
	}
	run(t, home, "tar", "-xzf", path)
	natstest.Must(t, os.RemoveAll(clone))
	for _, file := range []string{"docs/guides/devices.md", "examples/client.py"} {
		_, err := os.Stat(filepath.Join(home, name, file))
		natstest.Must(t, err)
	}
	wantWorking(t, filepath.Join(home, name))
}

func TestGoInstallFromGit(t *testing.T) {
	clone, bin := taggedClone(t), t.TempDir()
	goEnv := func(name string) string { return run(t, bin, "go", "env", name) }
	for name, value := range map[string]string{
		"GOBIN": bin, "GOPRIVATE": module, "GONOPROXY": module,
		// Git fetches the module's URL from the clone, and nothing from anywhere else.
		"GIT_CONFIG_COUNT": "1", "GIT_CONFIG_KEY_0": "url.file://" + clone + ".insteadOf", "GIT_CONFIG_VALUE_0": "https://" + module,
		"GIT_ALLOW_PROTOCOL": "file",
		// The made-up version stays out of the real module cache, which serves the dependencies.
		"GOMODCACHE": t.TempDir(), "GOPROXY": "file://" + goEnv("GOMODCACHE") + "/cache/download," + goEnv("GOPROXY"), "GOSUMDB": "off",
		// As in a release, so that the two share their compiled dependencies.
		"GOFLAGS": "-modcacherw -trimpath", "CGO_ENABLED": "0",
	} {
		t.Setenv(name, value)
	}
	run(t, bin, "go", "install", module+"/cmd/...@"+version)
	natstest.Must(t, os.RemoveAll(clone))
	wantWorking(t, bin)
}

package scenario

import (
	"embed"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/kalmesh/kalmesh/internal/files/spelling"
)

//go:embed examples/*.yaml
var examples embed.FS

// Examples lists the names of the built-in scenarios, sorted.
func Examples() []string {
	entries, _ := examples.ReadDir("examples") // embedded, so it cannot fail
	names := make([]string, len(entries))
	for i, entry := range entries {
		names[i] = strings.TrimSuffix(entry.Name(), ".yaml")
	}
	return names
}

// Load reads the built-in example of that name or else the file at that path.
// A file that is named like an example is reached as "./name".
func Load(nameOrPath string) (*Scenario, error) {
	data, err := Read(nameOrPath)
	if err != nil {
		return nil, err
	}
	return Parse(data, nameOrPath)
}

// Read returns the text that [Load] would parse.
func Read(nameOrPath string) ([]byte, error) {
	if data, err := examples.ReadFile("examples/" + nameOrPath + ".yaml"); err == nil {
		return data, nil
	}
	data, err := readFile(nameOrPath)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, notFound(nameOrPath, err)
	}
	if err != nil {
		return nil, &Error{
			File: nameOrPath, Err: err,
			Cause: "cannot read it: " + err.Error(), Fix: "give a readable scenario file or an example's name",
		}
	}
	return data, nil
}

// readFile stops one byte past the limit, which is enough to refuse the file.
// Its errors leave out the path.
func readFile(path string) (data []byte, err error) {
	f, err := os.Open(path)
	if err == nil {
		defer func() { _ = f.Close() }()
		data, err = io.ReadAll(io.LimitReader(f, maxFileBytes+1))
	}
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	return data, err
}

func notFound(name string, err error) *Error {
	missing := &Error{File: name, Cause: "no such file or built-in example", Err: err}
	builtIn := "the examples are " + spelling.Enumerate(Examples())
	files := scenarioFiles(filepath.Dir(name))
	near, ok := spelling.Nearest(name, slices.Concat(Examples(), files))
	if !ok {
		near, ok = spelling.Nearest(name+".yaml", files)
	}
	if !ok {
		near, ok = spelling.Nearest(nameFromPath(name), Examples())
	}
	if !ok {
		return missing.fix("check the path; %s", builtIn)
	}
	return missing.fix("did you mean %q? (%s)", near, builtIn)
}

func scenarioFiles(dir string) []string {
	entries, _ := os.ReadDir(dir) // only for a suggestion
	var paths []string
	for _, entry := range entries {
		if slices.Contains([]string{".yaml", ".yml", ".json"}, filepath.Ext(entry.Name())) {
			paths = append(paths, filepath.Join(dir, entry.Name()))
		}
	}
	return paths
}

package cli

import "runtime/debug"

// version is stamped by scripts/release and the Dockerfile, with -ldflags -X.
var version string

// Version is the stamped version, else the one that the Go tool recorded,
// else "devel".
func Version() string {
	if version != "" {
		return version
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" && info.Main.Version != "(devel)" {
		return info.Main.Version
	}
	return "devel"
}

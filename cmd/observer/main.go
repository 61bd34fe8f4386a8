// Command observer runs the centralized filter beside a kalmesh network.
package main

import (
	"github.com/kalmesh/kalmesh/internal/cli"
	"github.com/kalmesh/kalmesh/internal/cli/observer"
)

func main() { cli.Main(observer.NewCommand()) }

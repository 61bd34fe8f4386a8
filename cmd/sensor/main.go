// Command sensor runs one node of a kalmesh network.
package main

import (
	"github.com/kalmesh/kalmesh/internal/cli"
	"github.com/kalmesh/kalmesh/internal/cli/sensor"
)

func main() { cli.Main(sensor.NewCommand()) }

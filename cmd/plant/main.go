// Command plant simulates a plant, or replays a log, and publishes the readings.
package main

import (
	"github.com/kalmesh/kalmesh/internal/cli"
	"github.com/kalmesh/kalmesh/internal/cli/plant"
)

func main() { cli.Main(plant.NewCommand()) }

// Command kalmesh designs, simulates and runs a distributed Kalman filter.
package main

import (
	"github.com/kalmesh/kalmesh/internal/cli"
	"github.com/kalmesh/kalmesh/internal/cli/kalmesh"
)

func main() {
	cli.Main(kalmesh.NewCommand())
}

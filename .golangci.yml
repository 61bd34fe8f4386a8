version: "2"

run:
  build-tags: [browser, container, interop, realtime]

linters:
  default: standard
  enable:
    - bidichk
    - bodyclose
    - copyloopvar
    - depguard
    - durationcheck
    - errname
    - errorlint
    - gocheckcompilerdirectives
    - gocognit
    - gocritic
    - intrange
    - makezero
    - misspell
    - nilerr
    - nilnesserr
    - nolintlint
    - nosprintfhostport
    - reassign
    - revive
    - unconvert
    - unparam
    - usestdlibvars
    - usetesting
    - wastedassign
  settings:
    depguard:
      rules:
        # Imports point down: cli > measure > live, pkg/meshtest > study > pkg/actor > nats, mesh >
        # codec, model, pkg/scenario, pkg/wire > pkg/estimator > files, render, num.
        # Each rule keeps one layer from all those below it.
        below-cli:
          files: ["**/internal/{measure,live,study,nats,mesh,codec,model,files,render,num}/**", "**/pkg/*/**", "!$test"]
          deny:
            - { pkg: github.com/kalmesh/kalmesh/internal/cli, desc: imports point down }
        below-measure:
          files: ["**/internal/{live,study,nats,mesh,codec,model,files,render,num}/**", "**/pkg/*/**", "!$test"]
          deny:
            - { pkg: github.com/kalmesh/kalmesh/internal/measure, desc: imports point down }
        below-live:
          files: ["**/internal/{study,nats,mesh,codec,model,files,render,num}/**", "**/pkg/{actor,scenario,wire,estimator}/**", "!$test"]
          deny:
            - { pkg: github.com/kalmesh/kalmesh/internal/live, desc: imports point down }
            - { pkg: github.com/kalmesh/kalmesh/pkg/meshtest, desc: imports point down }
        below-study:
          files: ["**/internal/{nats,mesh,codec,model,files,render,num}/**", "**/pkg/{actor,scenario,wire,estimator}/**", "!$test"]
          deny:
            - { pkg: github.com/kalmesh/kalmesh/internal/study, desc: imports point down }
        below-actor:
          files: ["**/internal/{nats,mesh,codec,model,files,render,num}/**", "**/pkg/{scenario,wire,estimator}/**", "!$test"]
          deny:
            - { pkg: github.com/kalmesh/kalmesh/pkg/actor, desc: imports point down }
        below-mesh:
          files: ["**/internal/{codec,model,files,render,num}/**", "**/pkg/{scenario,wire,estimator}/**", "!$test"]
          deny:
            - { pkg: github.com/kalmesh/kalmesh/internal/nats, desc: imports point down }
            - { pkg: github.com/kalmesh/kalmesh/internal/mesh, desc: imports point down }
        below-codec:
          files: ["**/internal/{files,render,num}/**", "**/pkg/estimator/**", "!$test"]
          deny:
            - { pkg: github.com/kalmesh/kalmesh/internal/codec, desc: imports point down }
            - { pkg: github.com/kalmesh/kalmesh/internal/model, desc: imports point down }
            - { pkg: github.com/kalmesh/kalmesh/pkg/scenario, desc: imports point down }
            - { pkg: github.com/kalmesh/kalmesh/pkg/wire, desc: imports point down }
        below-estimator:
          files: ["**/internal/{files,render,num}/**", "!$test"]
          deny:
            - { pkg: github.com/kalmesh/kalmesh/pkg/estimator, desc: imports point down }
        any-engine:
          files: ["**/internal/mesh/{timeline,membership}/**"] # their tests too
          deny:
            - { pkg: github.com/kalmesh/kalmesh/internal/mesh/consensus, desc: the timeline and membership know no engine }
            - { pkg: github.com/kalmesh/kalmesh/internal/mesh/engine, desc: the timeline and membership know no engine }
            - { pkg: github.com/kalmesh/kalmesh/internal/mesh/forward, desc: the timeline and membership know no engine }
        small-sensor:
          files:
            - "**/cmd/sensor/*.go"
            - "**/internal/cli/*.go"
            - "**/internal/cli/{sensor,service}/*.go"
            - "**/internal/{mesh,codec,model,num}/**"
            - "**/internal/nats/natsconn/*.go"
            - "**/pkg/{actor,scenario,wire,estimator}/**"
            - "!$test"
          deny:
            - { pkg: github.com/nats-io/nats-server, desc: the sensor must not link the broker }
            - { pkg: gonum.org/v1/plot, desc: the sensor must not link the plotting code }
            - { pkg: github.com/xuri/excelize, desc: the sensor must not link the spreadsheet reader }
            - { pkg: github.com/eclipse/paho.mqtt.golang, desc: the sensor must not link the MQTT client }
            - { pkg: modernc.org/sqlite, desc: the sensor must not link the history's database }
            - { pkg: github.com/kalmesh/kalmesh/internal/live/history, desc: the sensor must not link the history's database }
    errcheck:
      exclude-functions: [fmt.Fprint, fmt.Fprintf, fmt.Fprintln]
    gocognit:
      min-complexity: 30
    gocritic:
      # Matrices keep their capital letters.
      disabled-checks: [captLocal]
    misspell:
      ignore-rules: [mosquitto] # the MQTT broker
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    presets: [std-error-handling]
    rules:
      - path: _test\.go
        linters: [gocognit, unparam]

formatters:
  enable: [gofmt, goimports]
  settings:
    goimports:
      local-prefixes: [github.com/kalmesh/kalmesh]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0

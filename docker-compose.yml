# track9 in containers, written by "kalmesh compose".
#
#   docker compose up        then open http://127.0.0.1:8080
#   docker compose stop s1   and watch the others carry on
#
# Set KALMESH_HTTP_PORT, KALMESH_NATS_PORT or KALMESH_PERIOD to change the
# dashboard's port, the broker's port or the time between ticks.

x-container: &container
  image: ${KALMESH_IMAGE:-kalmesh:local}
  pull_policy: never # the broker's service builds the one image
  restart: "no" # a node that you stop or kill stays down
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: json-file
    options: {max-size: 5m, max-file: "2"}
  healthcheck:
    test: [CMD, kalmesh, health, "http://127.0.0.1:8080/healthz"]
    interval: 5s
    timeout: 5s
    start_period: 30s
    retries: 3

x-actor: &actor
  <<: *container
  depends_on: [broker]
  environment:
    NATS_URL: nats://broker:4222

x-flags:
  - &scenario "--scenario=track9"
  - &period "--period=${KALMESH_PERIOD:-100ms}"
  - &http "--http=:8080"

services:
  broker:
    <<: *container
    build:
      context: ${KALMESH_SOURCE:-.}
      args:
        GO_IMAGE: ${KALMESH_GO_IMAGE:-golang:1.26}
    # Anonymous, since only these containers and this machine can reach it.
    command: [kalmesh, broker, "--listen=:4222", --allow-anonymous, "--http=127.0.0.1:8080"]
    ports: ["127.0.0.1:${KALMESH_NATS_PORT:-4222}:4222"]

  plant:
    <<: *actor
    command: [plant, *scenario, *period, *http]

  observer:
    <<: *actor
    command: [observer, *scenario, *period, *http]
    ports: ["127.0.0.1:${KALMESH_HTTP_PORT:-8080}:8080"]

  "s1":
    <<: *actor
    command: [sensor, "--id=s1", *scenario, *period, *http]

  "s2":
    <<: *actor
    command: [sensor, "--id=s2", *scenario, *period, *http]

  "s3":
    <<: *actor
    command: [sensor, "--id=s3", *scenario, *period, *http]

  "s4":
    <<: *actor
    command: [sensor, "--id=s4", *scenario, *period, *http]

  "s5":
    <<: *actor
    command: [sensor, "--id=s5", *scenario, *period, *http]

  "s6":
    <<: *actor
    command: [sensor, "--id=s6", *scenario, *period, *http]

  "s7":
    <<: *actor
    command: [sensor, "--id=s7", *scenario, *period, *http]

  "s8":
    <<: *actor
    command: [sensor, "--id=s8", *scenario, *period, *http]

  "s9":
    <<: *actor
    command: [sensor, "--id=s9", *scenario, *period, *http]

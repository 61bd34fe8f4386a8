# Every phone, watch and pet's tag in a house, from the distances that ESPresense's nodes publish.
#
#   kalmesh run examples/espresense.yaml --mqtt-url mqtt://192.168.1.10
#
# For your house, give each room's node its position in metres, in `position` and in `h`.
name: house
period: 1s
clock: wall
targets: auto   # or only those that you list: ["phone:ann", "tile:cat"]
forget: 10m
model:
  states: [x, y]
  f: [x, y]     # a random walk
  Q: 0.3^2      # of a step in one second
  x0: [5, 4]    # a newcomer is somewhere in the house
  P0: 3^2
sensors:        # each hangs about 1 m above what it hears, and is good to about 0.7 m
  - id: kitchen
    position: [0, 0]
    h: hypot(x, y, 1)
    R: 0.7^2
    source: {topic: "espresense/devices/{target}/kitchen", field: distance}
  - id: lounge
    position: [10, 0]
    h: hypot(x - 10, y, 1)
    R: 0.7^2
    source: {topic: "espresense/devices/{target}/lounge", field: distance}
  - id: office
    position: [10, 8]
    h: hypot(x - 10, y - 8, 1)
    R: 0.7^2
    source: {topic: "espresense/devices/{target}/office", field: distance}
  - id: bedroom
    position: [0, 8]
    h: hypot(x, y - 8, 1)
    R: 0.7^2
    source: {topic: "espresense/devices/{target}/bedroom", field: distance}
links: full
outputs:
  - {name: x, h: x, unit: m}
  - {name: y, h: y, unit: m}

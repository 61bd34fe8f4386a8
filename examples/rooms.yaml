# Three rooms in a row, with a thermometer in each. Every node estimates all three
# temperatures, although kitchen and attic never talk to each other.
name: rooms
period: 200ms           # the time between a device's readings
model:
  states: [kitchen, hall, attic]
  A: [[1, 0, 0], [0, 1, 0], [0, 0, 1]]
  Q:                    # neighbouring rooms warm and cool together
    - [0.010, 0.005, 0.002]
    - [0.005, 0.010, 0.005]
    - [0.002, 0.005, 0.010]
  x0: 18
  P0: 25
sensors:
  - {id: kitchen, C: [1, 0, 0], R: 0.09}
  - {id: hall, C: [0, 1, 0], R: 0.09}
  - {id: attic, C: [0, 0, 1], R: 0.25}
links: path

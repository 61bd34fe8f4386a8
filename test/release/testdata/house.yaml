# The keys that came with bb566db: formulas, outputs, a clock and the JSON stream.
name: house
period: 5m
clock: counter
json_stream: true
model:
  states: [kitchen, hall, attic]
  constants: {leak: 0.001}
  f: ["kitchen + leak * (hall - kitchen)", hall, attic]
  Q: [[0.02, 0.01, 0], [0.01, 0.02, 0.01], [0, 0.01, 0.02]]
  x0: 18
  P0: 25
sensors:
  - {id: kitchen, h: kitchen, R: 0.16, angle: false, every: 1}
  - {id: hall, C: [0, 1, 0], R: 0.16, dropout: 0}
  - {id: attic, C: [0, 0, 1], R: 0.36}
links: path
outputs:
  - {name: kitchen_F, C: [1.8, 0, 0], offset: 32, unit: °F}
  - {name: spread, h: "hypot(kitchen - hall, k * (hall - attic))", constants: {k: 0.5}, unit: K}
estimator: {method: forward}

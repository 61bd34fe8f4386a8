period: 100ms
model:
  states: [x, y]
  f: [x, y]
  Q: 1e-6
  x0: [1.5, 1.5]
sensors:
  - {id: a, R: 0.01, h: "hypot(x - u1, y - u2)"}

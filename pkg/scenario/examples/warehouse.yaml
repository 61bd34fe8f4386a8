# Eight radio anchors on the walls of a 60 m by 36 m warehouse measure their distance to each tag,
# to 15 cm. They hang 3 m above the tags, which wander about the floor, and come and go.
name: warehouse
period: 250ms
targets: auto
forget: 20s
model:
  states: [x, vx, y, vy]
  continuous: true
  A: [[0, 1, 0, 0], [-0.004, -0.1, 0, 0], [0, 0, 0, 1], [0, 0, -0.012, -0.1]]
  Q: [0, 0.12, 0, 0.12]
  P0: [150, 0.6, 50, 0.6]
  constants: {height: 3}
sensors:
  - {id: a1, position: [-30, -18], constants: {ax: -30, ay: -18}, R: 0.15^2, h: &range "hypot(x - ax, y - ay, height)"}
  - {id: a2, position: [0, -18], constants: {ax: 0, ay: -18}, R: 0.15^2, h: *range}
  - {id: a3, position: [30, -18], constants: {ax: 30, ay: -18}, R: 0.15^2, h: *range}
  - {id: a4, position: [30, 0], constants: {ax: 30, ay: 0}, R: 0.15^2, h: *range}
  - {id: a5, position: [30, 18], constants: {ax: 30, ay: 18}, R: 0.15^2, h: *range}
  - {id: a6, position: [0, 18], constants: {ax: 0, ay: 18}, R: 0.15^2, h: *range}
  - {id: a7, position: [-30, 18], constants: {ax: -30, ay: 18}, R: 0.15^2, h: *range}
  - {id: a8, position: [-30, 0], constants: {ax: -30, ay: 0}, R: 0.15^2, h: *range}
links: ring
plant: {targets: 50}

# Fitted by kalmesh fit to rooms.csv: 3 sensors, 50 ticks.
# Model: random walk, with correlations less 3%.
# One tick ahead on held-out rows, its RMS error was 0.4354,
# against 0.5228 for repeating the last reading. To smooth the log, or replay it:
#
#   kalmesh smooth fitted.yaml --measurements testdata/rooms.csv -o smoothed.csv
#   kalmesh run fitted.yaml --measurements testdata/rooms.csv --table estimates.csv

name: rooms
period: 100ms  # for live devices, set the time between their readings

model:
  # Each state is what one sensor would read without noise.
  states: [kitchen, hall, attic]
  A:  # how the state carries over to the next tick
    - [1, 0, 0]
    - [0, 1, 0]
    - [0, 0, 1]
  Q:  # the covariance of what is new in each tick
    - [0.00668554, -0.00157817, 0.00642082]
    - [-0.00157817, 0.0110173, -0.00919945]
    - [0.00642082, -0.00919945, 0.0323656]
  x0: [21.5421, 19.2579, 14.3472]  # the states' means over the log
  P0: [0.0969, 0.0681, 0.204]  # wide enough for all of the log

sensors:  # each reads C x, plus any offset, plus noise of variance R
  - {id: kitchen, C: [1, 0, 0], R: 0.1242}
  - {id: hall, C: [0, 1, 0], R: 0.07454}
  - {id: attic, C: [0, 0, 1], R: 0.1506}

outputs:  # what each sensor would read without noise
  - {name: kitchen, C: [1, 0, 0]}
  - {name: hall, C: [0, 1, 0]}
  - {name: attic, C: [0, 0, 1]}

links:  # between sensors that move alike, with shortcuts; change them to suit your network
  - [kitchen, hall]
  - [kitchen, attic]
  - [hall, attic]

estimator:
  gate: 5  # reject a reading this many standard deviations out; 0 is off

# Fitted by kalmesh fit to rooms.csv: 3 sensors, 50 ticks.
# Model: 1 shared factor. One tick ahead on held-out rows, its RMS error was 0.4338,
# against 0.5228 for repeating the last reading. To replay the log:
#
#   kalmesh run testdata/fitted.yaml --measurements testdata/rooms.csv --out estimates.csv

name: rooms
period: 100ms  # for live devices, set the time between their readings

model:
  # The states are shared factors. A sensor would read C x + offset without noise.
  states: [f1]
  A:  # how the state carries over to the next tick
    - [0.923254]
  Q:  # the covariance of what is new in each tick
    - [0.249667]
  P0: [1.83]  # the states' variances over the log

sensors:  # each reads C x, plus any offset, plus noise of variance R
  - {id: kitchen, C: [-0.105527], R: 0.1353, offset: 21.6728}
  - {id: hall, C: [-0.0510017], R: 0.1016, offset: 19.3286}
  - {id: attic, C: [-0.150856], R: 0.1928, offset: 14.5235}

links:  # between sensors that move alike, with shortcuts; change them to suit your network
  - [kitchen, hall]
  - [kitchen, attic]
  - [hall, attic]

estimator:
  gate: 5  # reject a reading this many standard deviations out; 0 is off

name: Bearings-only tracking
description: >-
  A ship on a straight course, tracked for an hour from bearings alone by an observer who turns twice (INRIA report
  RT-0167). Nothing is random in its motion, so a lattice of 25^4 candidate tracks is weighed and never resampled.
  The range becomes known only after the first turn. By the end few points hold any weight, and the result says so.
model:
  states: [east, north, east_speed, north_speed]
  observed: [bearing]
  # Metres, seconds and degrees from north. `spread` scales the box of starting points; the truth is its centre.
  parameters: {spread: 1, bearing_sd: 1, speed: 4, first_heading: -45, second_heading: 130}
  start: 0
  initial: |
    east ~ uniform(-3000 * spread, 3000 * spread)
    north ~ uniform(30000 - 3000 * spread, 30000 + 3000 * spread)
    east_speed ~ uniform(3.6 - 2 * spread, 3.6 + 2 * spread)
    north_speed ~ uniform(-2 * spread, 2 * spread)
  transition: |
    east = east + east_speed * dt
    north = north + north_speed * dt
  observation: |
    degree = pi / 180
    second_leg = min(max(t - 1200, 0), 1200)
    other_legs = t - second_leg
    own_east = speed * (other_legs * sin(first_heading * degree) + second_leg * sin(second_heading * degree))
    own_north = speed * (other_legs * cos(first_heading * degree) + second_leg * cos(second_heading * degree))
    bearing ~ wrapped_normal(atan2(east - own_east, north - own_north), bearing_sd * degree)
data:
  simulate:
    steps: 300
    interval: 12
    parameters: {spread: 0}
filter: {method: deterministic, points: 25}
output:
  marginals: {count: 6, states: [east, north]}
seed: 1

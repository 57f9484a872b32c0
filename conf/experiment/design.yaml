# @package _global_
defaults:
  - /open@channel
  - /open@over
  - _self_
  - /constellation: null  # choose one to start from it
  - /channel: nakagami
  - /detector: mlg
  - /method: de

experiment: design
constellation:
  name: null
  order: 16
channel:
  snr_db: 20
  inr_db: 12
  duty: null  # gathers the interference into pulses
  length: null  # their mean length in symbols; null hits each symbol independently
# Lists of values. The design minimises the mean SEP over all their combinations.
over:
  snr_db: null
  inr_db: null
  m: null
min_distance: 0.01  # at unit mean energy
effort: 1  # scales the work done; a seed and an effort always give the same design
seconds: null  # a time budget in place of effort

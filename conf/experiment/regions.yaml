# @package _global_
defaults:
  - _self_
  - /constellation: qam
  - /channel: nakagami

experiment: regions
constellation:
  order: 16
channel:
  snr_db: 20
  inr_db: 15
detectors: [mlg, cai, euclidean, ml]
pixels: 800  # along each side
extent: null  # half the side, in units of the unit-energy constellation; null fits the samples

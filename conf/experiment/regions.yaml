# @package _global_
defaults:
  - /open@channel
  - /stages@channel
  - /open@belief
  - _self_
  - /constellation: qam
  - /channel: nakagami
  - /detector: null  # one detector with its settings, in place of the list

experiment: regions
constellation:
  order: 16
channel:
  snr_db: 20
  inr_db: 15
belief: {}  # settings that the detectors wrongly assume, as in belief.m=2
detector: null
detectors: [mlg, cai, euclidean, ml]  # also pretrained, a .pt file, or a model to train
pixels: 800  # the pixels along each side of a panel
extent: null  # half the side, in units of the unit-energy constellation; null fits the samples
labels: false  # write each point's bits beside it

# @package _global_
defaults:
  - /open@channel
  - /stages@channel
  - /open@model
  - /open@slot
  - /open@link
  - _self_
  - /constellation: qam
  - /channel: nakagami
  - /model: mlp

experiment: train
constellation:
  order: 16
channel:
  snr_db: 20
  inr_db: 20
pilots: null  # a fixed number of training samples; null takes fresh ones for each step
# For the next three keys, null takes the model's own default.
steps: null
batch_size: null
learning_rate: null
resume: null  # a checkpoint.ckpt to continue from
trainer:  # passed to Lightning's Trainer
  accelerator: cpu
  devices: 1
metrics: null  # what to measure after training; null is sep and ber, and gmi too if it has memory
export: false  # also write detector.onnx; needs the extra onnx
# An uplink receiver, such as model=neural_receiver or deeprx, trains on a mix of interferers, unless you set any
# key of channel. It takes the keys of slot and link from experiment=uplink, such as link.antennas.

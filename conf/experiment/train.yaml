# @package _global_
defaults:
  - /open@channel
  - /stages@channel
  - /open@model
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
pilots: null  # all the samples that training may see; null draws fresh ones for each step
# null takes the model's own default
steps: null
batch_size: null
learning_rate: null
resume: null  # a checkpoint.ckpt
trainer:  # passed to Lightning's Trainer
  accelerator: cpu
  devices: 1
metrics: null  # of the trained detector; null is sep and ber, and gmi too if it has memory
export: false  # also write detector.onnx; needs the extra onnx

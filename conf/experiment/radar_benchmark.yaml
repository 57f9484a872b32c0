# @package _global_
defaults:
  - _self_
  - /suite: full
  - /receiver: null  # one receiver with its settings, in place of the list

experiment: radar_benchmark
receiver: null
receivers: [pilots, symbol, blanking, template]

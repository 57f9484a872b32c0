# @package _global_
defaults:
  - _self_
  - /suite: full
  - /receiver: null  # one receiver with its settings, in place of the list

experiment: radar_benchmark
receiver: null
receivers: [pilots, weighted, symbol, blanking, template]  # gains are over the first
echo_doppler_hz: 0  # the greatest Doppler shift of the interference's echoes; with 0 they stay still for 10 ms
burst_duty: 0.5  # the share of the time that the bursts of the NTIA classes take
mcs: null  # one MCS for all receivers; null gives each its best

# @package _global_
defaults:
  - _self_
  - /preset: full

experiment: paper
items: [table, regions, designs, curves, gain, design_curves, rayleigh]

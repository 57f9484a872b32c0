# @package _global_
defaults:
  - /open@labels
  - _self_

experiment: report
runs: ???  # folders of runs or sweeps, as in 'runs=[first,second]'
metrics: null  # the metrics to tabulate and plot; null takes those that the runs asked for
labels: {}  # new names for detectors, constellations or scenarios, as in labels.ml=Optimum
scale: null  # log or linear, for the metric's axis; null chooses by the values
title: null  # the title of figures and tables; null lists what all rows share, and title= leaves it out

# @package _global_
experiment: report
runs: ???  # folders of runs or sweeps, as in 'runs=[first,second]'
metrics: null  # to tabulate and draw; null takes those that the runs asked for

# @package _global_
experiment: report
runs: ???  # folders of runs or sweeps, as in 'runs=[first,second]'

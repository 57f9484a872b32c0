# @package _global_
experiment: link_gains
inr_db: 15
m: [2, 5]  # the paper's two
links: [paper, random_angle, rayleigh, pulses, ofdm]
radar: cbrs_q3n2  # a preset, on OFDM; null leaves it out
target: 1e-2  # the block error rate
block_errors: 100  # at each SNR
effort: 0.15  # of the designs

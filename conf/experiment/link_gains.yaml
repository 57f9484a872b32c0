# @package _global_
experiment: link_gains
inr_db: 15
m: [2, 5]  # the paper's two
links: [paper, random_angle, rayleigh, pulses, ofdm]
radar: cbrs_q3n2  # a simulated radar's preset, on OFDM; null leaves it out
radar_k: [512, 2048, 8448]  # information bits in its codewords; the other links have 512
target: 1e-2  # the block error rate
block_errors: 100  # at each SNR, for 512 bits; longer codes need and get fewer
effort: 0.15  # of the designs

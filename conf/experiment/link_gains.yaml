# @package _global_
experiment: link_gains
inr_db: 15
m: [2, 5]  # the two values in the paper
links: [paper, random_angle, rayleigh, pulses, ofdm]
radar: cbrs_q3n2  # a simulated radar's preset, on OFDM; null leaves it out
radar_k: [512, 2048, 8448]  # information bits in its codewords; the other links have 512
target: 1e-2  # the block error rate at which the SNRs are compared
block_errors: 100  # the errors simulated at each SNR for 512 bits; longer codes need fewer
effort: 0.15  # a factor on the work of each design

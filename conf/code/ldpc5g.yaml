# 5G NR LDPC, for the metric bler
k: 512  # information bits in a block
n: 1024  # coded bits
target_errors: 100  # a point ends after this many block errors; null runs every point to max_blocks
max_blocks: 100_000
scale: null  # a factor on the LLRs; null tunes it on the assumed channel, and true_channel on the true one
iterations: 12  # the most iterations of the layered sum-product decoder
bit_order: null  # the order in which the interleaver fills a label's bits; null is the most reliable first

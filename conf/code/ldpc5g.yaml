# 5G NR LDPC, for the metric bler
k: 512  # information bits in a block
n: 1024  # coded bits
target_errors: 100  # wrong blocks; null runs every point to max_blocks
max_blocks: 100_000
scale: null  # of the LLRs; null is the best on the assumed channel, true_channel on the true one
iterations: 12  # at most, of layered sum-product decoding
bit_order: null  # the label's bits as the interleaver fills them; null is the strongest first

# @package _global_
scenarios: [none, p0n1, p0n2, q3n1, q3n2, q3n3, hopping, saturating, nakagami]
antennas: [1, 2, 4]
pulse_inr_db: [20, 40, 60]  # continuous interference is 20 dB weaker than these
frames: 64  # the 10 ms frames that are simulated at each receiver's best MCS

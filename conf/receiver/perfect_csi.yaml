# No real receiver: it is given the true channel, and the samples without the interference.
_target_: mlg.nr.PerfectCSI
label: Perfect CSI, no interference (reference)
iterations: 12  # the most iterations of the LDPC decoder

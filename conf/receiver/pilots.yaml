_target_: mlg.nr.Receiver
label: IRC from pilots
covariance: pilots  # a covariance over the antennas for each PRB, from the pilots
iterations: 12  # the most iterations of the LDPC decoder

_target_: mlg.nr.Receiver
label: One variance (MRC)
covariance: scalar  # one variance for each antenna and slot, from the pilots
iterations: 12  # the most iterations of the LDPC decoder

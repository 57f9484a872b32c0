_target_: mlg.nr.Receiver
label: IRC for each symbol
covariance: symbol  # also a covariance for each OFDM symbol that a pulse has hit
canceller: null  # a file under canceller/
iterations: 12  # the most iterations of the LDPC decoder

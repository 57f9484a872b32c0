_target_: mlg.nr.Receiver
label: Wiener
covariance: symbol
canceller: wiener  # a file under canceller/
iterations: 12  # of the LDPC decoder

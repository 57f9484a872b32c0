_target_: mlg.cancellers.wiener.WienerCanceller
label: Wiener
window: 32  # the samples in each window of the short-time spectrum

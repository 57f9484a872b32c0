_target_: mlg.cancellers.wiener.WienerCanceller
window: 32  # samples of the short-time spectrum

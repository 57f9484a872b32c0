_target_: mlg.cancellers.wiener.WienerCanceller
label: Wiener
window: 32  # samples of the short-time spectrum

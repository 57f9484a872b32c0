_target_: mlg.WienerDetector
label: Wiener
window: null  # in samples; null tunes it on the assumed channel
rounds: 10

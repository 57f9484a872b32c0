_target_: mlg.WienerDetector
label: Wiener
window: null  # in samples; null tunes it on the believed channel
rounds: 10

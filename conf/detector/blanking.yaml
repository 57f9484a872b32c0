_target_: mlg.BlankingDetector
label: Blanking
threshold: null  # of |y|; null tunes it on the assumed channel

_target_: mlg.BlankingDetector
label: Blanking
threshold: null  # samples with a larger |y| are erased; null tunes it on the assumed channel

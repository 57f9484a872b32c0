_target_: mlg.AWGNChannel
name: awgn
inr_db: null

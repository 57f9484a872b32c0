name: awgn
inr_db: null

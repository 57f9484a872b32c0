_target_: mlg.cancellers.chirp.ChirpCanceller
label: Chirp

_target_: mlg.cancellers.chirp.ChirpCanceller

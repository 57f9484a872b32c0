_target_: mlg.ChirpDetector
label: Chirp
rounds: 5

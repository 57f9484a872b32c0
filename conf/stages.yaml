# Keys of every channel. Setting the first key of a stage adds that stage.
duty: null  # gathers the interference into pulses
length: null  # their mean length in symbols; null hits each symbol independently
rotation_deg: null  # turns the interference counter-clockwise
subcarriers: null  # of OFDM
prefix: null  # samples of each frame's cyclic prefix; null is 0
rice_k: null  # fades the signal: 0 is Rayleigh, and inf only a random angle
coherence: null  # symbols that share one gain; null is 1

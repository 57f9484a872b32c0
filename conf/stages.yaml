# Every channel has these keys. Set duty, rotation_deg, subcarriers or rice_k to add that effect.
duty: null  # the share of the time for which the interference is on
length: null  # the mean length of a pulse in symbols; null hits each symbol independently
rotation_deg: null  # rotates the interference counter-clockwise
subcarriers: null  # sends the symbols by OFDM, on this many subcarriers
prefix: null  # the samples in each OFDM symbol's cyclic prefix; null is 0
rice_k: null  # the linear Rice factor: 0 is Rayleigh fading, and inf is only a random phase
coherence: null  # the symbols that share one fading gain; null is 1

# Keys of every channel. Setting the first key of a stage adds that stage.
duty: null  # gathers the interference into pulses
length: null  # their mean length in symbols; null hits each symbol independently
rotation_deg: null  # turns the interference counter-clockwise

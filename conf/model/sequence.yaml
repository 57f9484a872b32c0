_target_: mlg.models.SequenceDetector
width: 32
depth: 6  # it sees 2^depth + 30 samples to each side
components: 6

_target_: mlg.NakagamiChannel
name: nakagami
m: 2
phase: nakagami  # or gaussian, uniform

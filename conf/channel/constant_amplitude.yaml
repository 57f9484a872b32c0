_target_: mlg.ConstantAmplitudeChannel
name: constant_amplitude

name: constant_amplitude

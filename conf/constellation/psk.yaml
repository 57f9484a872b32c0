name: psk

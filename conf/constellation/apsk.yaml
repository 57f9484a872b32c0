name: apsk

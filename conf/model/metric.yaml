name: metric
width: 48
depth: 3

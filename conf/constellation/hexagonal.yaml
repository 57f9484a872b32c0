name: hexagonal

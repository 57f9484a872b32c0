name: de
population: 40

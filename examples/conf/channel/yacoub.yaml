_target_: yacoub.Yacoub
m: 2
p: 0.5

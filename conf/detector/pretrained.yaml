shipped: conditioned  # in place of _target_: a trained model that comes with mlg
label: Pretrained

shipped: neural_receiver  # in place of _target_: a trained model that comes with mlg
label: Pretrained network

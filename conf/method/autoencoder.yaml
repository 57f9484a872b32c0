name: autoencoder
loss: sep  # or cross_entropy
receiver: detector  # or network, trained jointly
restarts: 6  # mappers trained side by side
steps: 50  # the Adam steps in each epoch
resume: null  # a checkpoint.ckpt to continue from
trainer:  # passed to Lightning's Trainer
  accelerator: cpu
  devices: 1

_target_: mlg.models.GMMDetector
name: gmm
components: 16

name: gmm
components: 16

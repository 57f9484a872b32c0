name: qam

defaults:
  - default

app_name: mlg
template: |
  mlg: detectors and constellations under Nakagami-m and radar interference

  Usage: mlg [experiment=NAME] [GROUP=OPTION ...] [KEY=VALUE ...]

  == Experiments ==
  compare   Error rates of detectors along SIR or any setting (the default)
              mlg constellation=psk channel.m=5 'detectors=[mlg,ml,pretrained]' 'sweep.values=[0,10,20]'
              mlg 'detectors=[ml,mlp,metric]' seeds=3 sweep.values=0:10:20
              mlg constellation.order=16 'metrics=[bler]' sweep.axis=ebn0_db target=1e-2
              mlg channel=radar channel.subcarriers=64 channel.rice_k=0 'metrics=[gmi]' sweep.values=0:5:20
  regions   Decision regions side by side
              mlg experiment=regions constellation=psk constellation.order=8 channel.inr_db=15
  design    A constellation for the SEP, BER, MI or GMI, by DE or by an autoencoder, on any link
              mlg experiment=design method=autoencoder constellation.order=8 channel.inr_db=12
              mlg experiment=design objective=gmi detector=ml channel.rice_k=0
              mlg experiment=design 'over.rotation_deg=[0,45]' belief.phase=uniform
              mlg experiment=design objective=gmi slot.mcs=19 channel=awgn channel.snr_db=10
  design_compare   Both design methods over several seeds, beside standard shapes
              mlg experiment=design_compare seconds=10 seeds=3
  train     A learned detector (mlp, metric, conditioned, separable, gmm, sequence, unfolded), or an uplink receiver
              mlg experiment=train model=metric pilots=10000
              mlg experiment=train model=neural_receiver slot.prbs=24 link.antennas=2
              mlg experiment=train model=deeprx
  benchmark   Analytic against learned detectors: accuracy, cost, training data and robustness
              mlg experiment=benchmark preset=quick
  paper     Every table and figure of the paper
              mlg experiment=paper preset=quick
  link_gains   What the paper's detector and designs gain on coded links, with fading, pulses or OFDM
              mlg experiment=link_gains 'links=[rayleigh]' 'm=[5]' radar=null
  report    Merge run folders into one CSV, figures, and Markdown and LaTeX tables
              mlg experiment=report 'runs=[outputs/compare]'
  fit       Fit Nakagami, pulsed and mixture models to a recording of interference
              mlg experiment=fit recording=capture.sigmf-meta
  detect    Symbols and LLRs from a recording
              mlg experiment=detect recording=rx.cf32 noise_power=1e-6 channel.snr_db=20 channel.inr_db=12
  uplink    Throughput and BLER of receivers on a 5G uplink, along the SNR or any setting
              mlg experiment=uplink channel=cbrs_q3n2 slot.mcs=16 'receivers=[pilots,weighted,symbol]' target=0.1
              mlg experiment=uplink channel=awgn 'slot.mcs=[4,10,16]' sweep.values=0:4:12
              mlg experiment=uplink channel=neighbour link.antennas=1 slot.mcs=9 'receivers=[pilots,cai,mlg,ml]'
  conformance   The SNR that a receiver needs in the 5G standard's twelve uplink tests
              mlg experiment=conformance prbs=24 antennas=2
  radar_benchmark   Uplink receivers and their paired gains, on a fixed suite of simulated radars
              mlg experiment=radar_benchmark suite=quick
  decode    Find and decode the slots in a recording of a 5G uplink
              mlg experiment=decode recording=rx.sigmf-meta slot.prbs=6 slot.first_prb=3 slot.carrier_prbs=51
  clean     Subtract the pulses from a recording, and write the result as SigMF
              mlg experiment=clean recording=rx.sigmf-meta canceller=template

  Sweep with -m:              mlg -m channel.m=2,5 constellation=qam,psk
  One experiment's keys:      mlg experiment=regions --help
  A radar's further keys:     python -c "import mlg; help(mlg.RadarChannel)"
  Hydra's own flags:          mlg --hydra-help

  == Groups ==
  $APP_CONFIG_GROUPS
  == Keys ==
  $CONFIG

defaults:
  - default

app_name: mlg
template: |
  mlg: symbol detection and constellation design under Nakagami-m interference

  Usage: mlg [experiment=NAME] [GROUP=OPTION ...] [KEY=VALUE ...]

  == Experiments ==
  compare   Error rates of detectors along SIR, INR, SNR or m (the default)
              mlg constellation=psk channel.m=5 'detectors=[mlg,ml]' 'sweep.values=[0,10,20]'
  regions   Decision regions side by side
              mlg experiment=regions constellation=psk constellation.order=8 channel.inr_db=15

  Sweep with -m:              mlg -m channel.m=2,5 constellation=qam,psk
  One experiment's keys:      mlg experiment=regions --help
  Hydra's own flags:          mlg --hydra-help

  == Groups ==
  $APP_CONFIG_GROUPS
  == Keys ==
  $CONFIG

_target_: physiofuse.datasets.e4_stress.E4Stress
modalities: [bvp, eda, temp]
skip_bad: false
wearable_stress: # as data=wearable_stress
  root: null
  target: label
  threshold: 5
  ties: low
  exercise: false
  exercise_root: null
  subjects: null
  url: https://physionet.org/files/wearable-device-dataset/1.0.1
  download_dir: ${oc.env:XDG_CACHE_HOME,'~/.cache'}/physiofuse/wearable_stress
stress_predict: # as data=stress_predict
  root: null
  subjects: null

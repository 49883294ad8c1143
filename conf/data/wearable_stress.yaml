_target_: physiofuse.datasets.wearable_stress.WearableStress
root: null # the folder or zip that holds Wearable_Dataset/STRESS; null downloads that part
modalities: null # eda, bvp, temp and the device's hr; acc only if named
target: label # rest or stress; stress takes each period's self-rating, out of 10
threshold: 5 # cuts that into classes, unless task=regression
ties: low
exercise: false # true adds the cycling of the AEROBIC folder, as the class exercise
exercise_root: null # where that folder is, if not in root; setting it implies exercise=true
subjects: null # names such as [S01,f03]; null takes all that are there
skip_bad: false # leave out subjects that cannot be read, and record that
url: https://physionet.org/files/wearable-device-dataset/1.0.1
download_dir: ${oc.env:XDG_CACHE_HOME,'~/.cache'}/physiofuse/wearable_stress

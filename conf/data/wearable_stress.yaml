_target_: physiofuse.datasets.wearable_stress.WearableStress
root: null # the folder or zip that holds Wearable_Dataset/STRESS; null downloads that part
modalities: null # eda, bvp, temp and the device's hr; acc only if named
subjects: null # names such as [S01,f03]; null takes all that are there
skip_bad: false # leave out subjects that cannot be read, and record that
url: https://physionet.org/files/wearable-device-dataset/1.0.1
download_dir: ${oc.env:XDG_CACHE_HOME,'~/.cache'}/physiofuse/wearable_stress

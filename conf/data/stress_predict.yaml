_target_: physiofuse.datasets.stress_predict.StressPredict
root: null # the folder or zip of github.com/italha-d/Stress-Predict-Dataset; it is not downloaded for you
modalities: null # eda, bvp, temp and the device's hr; acc only if named
subjects: null # numbers such as [2,3,4]; null takes all that are there
skip_bad: false # leave out subjects that cannot be read, and record that

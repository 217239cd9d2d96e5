# The last stage of `compact`: its `noisy` layer, on the frozen base that model.start_from names.
seed_everything: 0
model:
  architecture: compact
  start_from: compact
  loss: jicd.training.losses.NoiseLayerLoss
  optimisation:
    method: soap
    rate: 3.0e-3
    betas: [0.9, 0.99]
    warm_up: 10
    decay: [400, 1200]
data:
  crop: 128
  batch_size: 4
  batches_per_epoch: 600
  noise:
    awgn:3-55: 0.26
    none: 0.1
    practical: 0.12
    camera:1.5-12: 0.24
    demosaiced:2-20: 0.03
    sensor: 0.13
    phone: 0.03
    photons: 0.05
    streaks:4-25: 0.02
    grain:3-20: 0.02
  augmentation: {rescale: 0.4, recolour: 0.3, grey: 0.1}
  augmentation_for:
    sensor: &shot {enlarge: 0.8, darken: 0.8, recolour: 0.4}
    phone: *shot
    photons: {enlarge: 0.85, grey: 0.95, fluoresce: 0.85, spots: 0.25}
  validation_pictures: 17
  validation_crop: 128
  validation_noise: [awgn:25, practical, camera:6, none]
  seed: 2
  workers: 8
trainer:
  default_root_dir: runs/compact-noise
  devices: 1
  max_steps: 1200
  log_every_n_steps: 25

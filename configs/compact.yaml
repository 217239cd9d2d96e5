# The base layer of `compact`. scripts/train_compact.py runs the whole recipe.
seed_everything: 0
model:
  architecture: compact
  loss: jicd.training.losses.BaseLayerLoss
  optimisation:
    method: soap
    rate: 1.5e-3
    betas: [0.95, 0.99]
    weight_decay: 0.01
    warm_up: 30
    decay: [32300, 36200]
data:
  crop: 128
  batch_size: 24
  batches_per_epoch: 500
  noise:
    awgn:10-55: 0.56
    awgn:40-55: 0.1
    awgn:0-12: 0.06
    none: 0.06
    practical: 0.08
    poisson-gaussian:0.02,0.0005: 0.02
    camera:1.5-12: 0.09
    demosaiced:2-20: 0.03
  augmentation: {rescale: 0.4, recolour: 0.3, grey: 0.14, draw_on: 0.02}
  validation_noise: [awgn:15, awgn:25, awgn:50, practical, camera:6, none]
  workers: 8
trainer:
  default_root_dir: runs/compact
  devices: 1
  max_steps: 36000
  log_every_n_steps: 25
  callbacks:
    - class_path: lightning.pytorch.callbacks.EMAWeightAveraging
      init_args: {decay: 0.98, update_every_n_steps: 4, use_buffers: false}

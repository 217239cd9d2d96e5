# The codec behind the denoiser of `compact-2`, on its own. It is given pictures with little noise.
seed_everything: 0
model:
  architecture: compact
  start_from: compact
  shape:
    base:
      correction_widths: [96, 128, 128]
      correction_depths: [1, 2, 4]
      analysis_fine_depth: 2
      detour_depths: [3, 3]
      synthesis_depths: [3, 2]
  loss: jicd.training.losses.CodecLoss
  optimisation:
    method: soap
    rate: 1.0e-3
    betas: [0.95, 0.99]
    weight_decay: 0.01
    warm_up: 30
    decay: [1700, 2800]
data:
  crop: 128
  batch_size: 24
  batches_per_epoch: 500
  noise:
    none: 0.97
    awgn:0-16: 0.015
    camera:1.5-12: 0.01
    grain:3-12: 0.005
  augmentation:
    {detailed: 0.5, rescale: 0.45, zoom: [0.55, 1.5], recolour: 0.3, grey: 0.12, draw_on: 0.015,
     enlarge: 0.15, darken: 0.1, fluoresce: 0.02, spots: 0.015}
  validation_pictures: 17  # With the added pictures, these still hold the 12 of compact-1.
  validation_noise: [none]
  workers: 8
trainer:
  devices: 1
  default_root_dir: runs/compact-codec
  max_steps: 2800
  log_every_n_steps: 25
  callbacks:
    - class_path: lightning.pytorch.callbacks.EMAWeightAveraging
      init_args: {decay: 0.98, update_every_n_steps: 4, use_buffers: false}

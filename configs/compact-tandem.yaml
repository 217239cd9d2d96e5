# The long stage of `compact-2`: its denoiser, and the codec behind it. See docs/compact.md.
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
  loss:
    class_path: jicd.training.losses.TandemLoss
    init_args: {floor: 30, clean_share: 0.25}
  optimisation:
    method: soap
    rate: 6.0e-4
    betas: [0.95, 0.99]
    weight_decay: 0.01
    warm_up: 30
    decay: [1100, 2800]
data:
  crop: 128
  batch_size: 24
  batches_per_epoch: 500
  noise: # In proportion.
    awgn:10-55: 0.62
    awgn:40-55: 0.16
    awgn:0-12: 0.03
    none: 0.04
    practical: 0.03
    srgb:2: 0.005
    srgb:3: 0.005
    srgb:4: 0.005
    sensor: 0.18
    phone: 0.03
    camera:1.5-12: 0.075
    demosaiced:2-20: 0.005
    photons: 0.04
    photons:14-55: 0.05
    photons:12-60: 0.08
    awgn:6-16: 0.015
    streaks:4-25: 0.015
    stripes:4-25: 0.012
    hot-pixels:3-25: 0.008
    grain:3-20: 0.015
  augmentation:
    {detailed: 0.7, rescale: 0.45, zoom: [0.5, 1.3], recolour: 0.45, grey: 0.1, draw_on: 0.02,
     page: 0.003, spots: 0.005, border: 0.02}
  augmentation_for:
    none: {detailed: 0.6, rescale: 0.45, recolour: 0.3, grey: 0.12, draw_on: 0.15, page: 0.2}
    awgn:0-12: {detailed: 0.6, rescale: 0.45, recolour: 0.3, grey: 0.12, draw_on: 0.1, page: 0.1}
    sensor: &shot
      {detailed: 0.3, enlarge: 0.8, darken: 0.7, recolour: 0.4, grey: 0.02, draw_on: 0.01, spots: 0.01,
       border: 0.04, tint: 0.35}
    phone: *shot
    camera:1.5-12: {detailed: 0.4, enlarge: 0.4, rescale: 0.3, darken: 0.4, recolour: 0.3, grey: 0.03}
    photons:
      {detailed: 0.5, enlarge: 0.85, grey: 0.95, fluoresce: 0.85, granulate: 0.55, spots: 0.2,
       border: 0.05}
    photons:14-55: {detailed: 0.5, enlarge: 0.6, grey: 1, fluoresce: 0.9, granulate: 0.9, spots: 0.15}
    photons:12-60: {detailed: 0.3, enlarge: 0.9, grey: 1, fluoresce: 0.8, filaments: 1}
    awgn:6-16: {enlarge: 0.7, grey: 1, fluoresce: 0.6, granulate: 0.3, spots: 0.6, border: 0.1}
    streaks:4-25: &detector {detailed: 0.4, enlarge: 0.6, grey: 0.8, fluoresce: 0.5, spots: 0.3}
    stripes:4-25: *detector
    hot-pixels:3-25: *detector
    grain:3-20: {detailed: 0.4, enlarge: 0.6, recolour: 0.3, grey: 0.4}
  validation_pictures: 17  # With the added pictures, these still hold the 12 of compact-1.
  validation_noise: [awgn:15, awgn:25, awgn:50, sensor, camera:6, none]
  workers: 8
trainer:
  devices: 1
  default_root_dir: runs/compact-tandem
  max_steps: 2800
  log_every_n_steps: 25
  callbacks:
    - class_path: lightning.pytorch.callbacks.EMAWeightAveraging
      init_args: {decay: 0.98, update_every_n_steps: 4, use_buffers: false}

# Given after compact-tandem.yaml: the codec alone, at twice the speed. Its crops are mostly
# detailed, since a flat one adds as much noise to the gradient and teaches little.
model:
  loss:
    class_path: jicd.training.losses.CodecLoss
    init_args: {clean_share: 0.5}
  optimisation: {rate: 5.0e-4, decay: [1800, 4500]}
data:
  crop: 160
  batch_size: 16
  noise: # In proportion.
    awgn:10-55: 0.82
    none: 0.04
    sensor: 0.08
    camera:1.5-12: 0.03
    photons:14-55: 0.03
  augmentation:
    {detailed: 0.85, rescale: 0.55, zoom: [0.5, 1.2], recolour: 0.3, grey: 0.08, draw_on: 0.02,
     page: 0.003, spots: 0.005, border: 0.02}
  augmentation_for:
    none: {detailed: 0.6, rescale: 0.45, recolour: 0.3, grey: 0.12, draw_on: 0.2, page: 0.3}
    sensor:
      {detailed: 0.5, enlarge: 0.8, darken: 0.6, recolour: 0.4, spots: 0.01, border: 0.04, tint: 0.35}
    camera:1.5-12: {detailed: 0.6, enlarge: 0.4, rescale: 0.3, darken: 0.4, recolour: 0.3}
    photons:14-55: {detailed: 0.5, enlarge: 0.7, grey: 1, fluoresce: 0.9, granulate: 0.6, spots: 0.4}
trainer:
  default_root_dir: runs/compact-codec
  max_steps: 4500

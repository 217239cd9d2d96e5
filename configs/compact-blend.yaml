# Given after compact-tandem.yaml: the denoiser alone, judged by the blend of its two passes.
model:
  loss:
    class_path: jicd.training.losses.DenoiserLoss
    init_args: {floor: 15, both_passes: true}
  optimisation: {rate: 6.0e-5, decay: [400, 1000]}
data:
  batch_size: 12
trainer:
  default_root_dir: runs/compact-blend
  max_steps: 1000

# The denoised layer of `compact` against denoising followed by AVIF, on every kind of noise.
#
#   jicd tables configs/eval-compact.yaml -o runs/compact-tables --jobs -1
codec: compact
anchor: ffdnet+avif
metric: [psnr, ssim]

experiments:
  - title: White noise
    data: [$JICD_DATA/kodak24, $JICD_DATA/cbsd68, $JICD_DATA/mcmaster]
    noise: [awgn:15, awgn:25, awgn:50]

  - title: Practical noise
    data: $JICD_DATA/kodak24
    noise: practical

  - title: Camera noise
    data: $JICD_DATA/real-noise
    noise: paired
    set: {ffdnet.sigma: 15} # FFDNet's best for this set. Correlated noise needs more than its σ.

  - title: Grey pictures
    data: $JICD_DATA/classics
    noise: awgn:25

  - title: Clean pictures
    data: $JICD_DATA/kodak24
    noise: none
    anchor: avif

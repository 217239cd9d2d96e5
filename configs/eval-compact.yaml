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

  - title: Buildings and screenshots
    data: [$JICD_DATA/urban, $JICD_DATA/screens]
    noise: awgn:25

  - title: The noise of Cheng, Xie and Chen (2022)
    data: $JICD_DATA/kodak24
    noise: [srgb:1, srgb:2, srgb:3, srgb:4]

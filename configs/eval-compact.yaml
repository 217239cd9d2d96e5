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

  - title: Buildings
    data: $JICD_DATA/urban
    noise: awgn:25

  - title: Screenshots
    data: $JICD_DATA/screens
    noise: awgn:25
    set: {avif.pillow: true} # Here 8 bits of YCbCr serve AVIF better.

  # The noise of Cheng, Xie and Chen (2022) grows with the brightness, so FFDNet is told its best σ.
  - title: sRGB noise, level 1
    data: $JICD_DATA/kodak24
    noise: srgb:1
    set: {ffdnet.sigma: 10}

  - title: sRGB noise, level 2
    data: $JICD_DATA/kodak24
    noise: srgb:2
    set: {ffdnet.sigma: 17}

  - title: sRGB noise, level 3
    data: $JICD_DATA/kodak24
    noise: srgb:3
    set: {ffdnet.sigma: 28}

  - title: sRGB noise, level 4
    data: $JICD_DATA/kodak24
    noise: srgb:4
    set: {ffdnet.sigma: 45}

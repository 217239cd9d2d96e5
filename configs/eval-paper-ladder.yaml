# Tables 2 to 5 of Ranjbar Alvar et al. (2022), for the ladders of scripts/train_paper_on_cpu.py.
# A narrow anchor cannot code noise as the paper's does, so AVIF stands beside it.
# CBM3D needs the bm3d extra.
#
#   jicd tables configs/eval-paper-ladder.yaml -o runs/tables-ladder \
#       --checkpoint cheng2020=OUT/cheng2020
data: [$JICD_DATA/cbsd68, $JICD_DATA/kodak24, $JICD_DATA/mcmaster]
codec: paper
metric: [psnr, ssim]

experiments:
  - title: Denoising, against the paper's cascade (Tables 2 and 3)
    noise: [awgn:50, awgn:25, awgn:15, practical]
    anchor: cheng2020+ffdnet

  - title: Beside the denoisers, without compression
    data: $JICD_DATA/kodak24
    noise: [awgn:50, awgn:25, awgn:15]
    codec: [paper, ffdnet, bm3d]
    anchor: cheng2020+ffdnet

  - title: Denoising, against AVIF's cascade
    data: $JICD_DATA/kodak24
    noise: [awgn:50, awgn:25, awgn:15, practical]
    anchor: avif+ffdnet
    # As in eval-compress-first.yaml, since both give the same committed curves.
    quality: {avif: [1, 1.5, 2, 2.5, 3, 3.5, 4, 5, 6, 7, 8]}

  - title: Reconstructing the noisy input (Tables 4 and 5)
    noise: practical
    keep: noisy
    anchor: cheng2020

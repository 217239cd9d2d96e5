"""Compare codecs on noisy pictures, and end in a plot and a LaTeX table for a paper."""

from pathlib import Path

import skimage.data

import jicd

# Small crops keep this quick. For real figures, pass a folder such as "kodak/".
pictures = {
    "astronaut": skimage.data.astronaut()[40:232, 130:322],
    "cat": skimage.data.chelsea()[60:252, 120:312],
    "coffee": skimage.data.coffee()[40:232, 180:372],
}

results = jicd.evaluate(
    pictures,
    noise="awgn:10",
    codecs={"compact": "compact", "WebP": "webp", "JPEG 2000": "jpeg2000"},
    quality={"compact": [1, 2, 3, 4], "WebP": [2, 3, 4, 5], "JPEG 2000": [3, 4, 5, 6]},
    metrics=["psnr", "ms-ssim-db"],
    anchor="JPEG 2000",
)
print(results)

# An interval needs five pictures or more to mean much. From these three it is too narrow.
low, high = results.bd_rate_interval("compact")
print(f"\ncompact: {results.bd_rate('compact'):+.1f}% (95% interval {low:+.1f} to {high:+.1f})")
for name, rate in results.bd_rate_by_picture("compact").items():
    print(f"  {name}: {rate:+.1f}%")

results.plot("psnr", xlim=(0, 1.5)).savefig("psnr.pdf")
Path("bd-rate.tex").write_text(results.to_latex())
print(f"\n{results.to_latex()}")

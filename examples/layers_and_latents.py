"""Code a batch with both layers, at a quality for each picture, and look at its latents."""

import skimage.data
import torch

import jicd

photographs = [skimage.data.astronaut()[64:192, 160:288], skimage.data.coffee()[100:228, 200:328]]
noisy = [jicd.add_noise(pixels, "awgn:25", seed=0) for pixels in photographs]


def batch(pictures: list) -> torch.Tensor:
    return torch.stack([torch.tensor(each) for each in pictures]).permute(0, 3, 1, 2) / 255


def psnr(decoded: torch.Tensor, reference: torch.Tensor) -> float:
    return -10 * (decoded - reference).square().mean().log10().item()


model, x, clean, qualities = jicd.load("compact"), batch(noisy), batch(photographs), [2, 6]

with torch.no_grad():
    out = model(x, quality=qualities, keep="noisy")
for name, latent in out["latents"].items():
    print(f"{name:12} {tuple(latent.shape)}")

coded = model.compress(x, quality=qualities, keep="noisy", noise_bpp=2)
decoded = model.decompress(coded["strings"], coded["shape"])
bases, _, noises = coded["strings"]
for i, quality in enumerate(qualities):
    print(
        f"quality {quality}: {len(bases[i]):,} bytes are "
        f"{psnr(decoded['x_hat'][i], clean[i]):.1f} dB from the clean picture, and "
        f"{len(noises[i]):,} more are {psnr(decoded['x_hat_noisy'][i], x[i]):.1f} dB from the input"
    )

"""Tune the shipped model on pairs of noisy and clean pictures, save it, and code a file with it.

For folders of pairs, `jicd train fit --config configs/finetune.yaml --data.noise paired` does the
same at length, with crops, validation and resuming.
"""

import numpy as np
import skimage.data
import torch

import jicd

QUALITY, LAMBDA = 4, 0.013

# In place of real pairs: a camera whose every eighth column is too bright.
clean = np.stack([skimage.data.astronaut()[top : top + 64, 180:244] for top in range(0, 320, 64)])
noisy = np.stack([jicd.add_noise(each, "awgn:5", seed=i) for i, each in enumerate(clean)])
noisy[:, :, ::8] = np.minimum(noisy[:, :, ::8], 225) + 30
x, target = (torch.tensor(each[1:]).permute(0, 3, 1, 2) / 255 for each in (noisy, clean))

torch.manual_seed(0)
model = jicd.load("compact")
model.train()
optimiser = torch.optim.Adam(model.parameters(), 5e-5)
for _ in range(10):
    out = model(x, quality=QUALITY)
    bpp = sum(-part.log2().sum() for part in out["likelihoods"].values()) / x[:, 0].numel()
    loss = bpp + LAMBDA * 255**2 * (out["x_hat"] - target).square().mean()
    optimiser.zero_grad()
    loss.backward()
    torch.nn.utils.clip_grad_norm_(model.parameters(), 1.0)
    optimiser.step()
jicd.save(model, "tuned.safetensors", force=True)

for name, checkpoint in (("shipped", None), ("tuned", "tuned.safetensors")):
    data = jicd.encode(noisy[0], quality=QUALITY, checkpoint=checkpoint)  # It was not trained on.
    error = np.mean((jicd.decode(data, checkpoint=checkpoint) - clean[0].astype(float)) ** 2)
    print(f"{name:8}{len(data):5} bytes, {10 * np.log10(255**2 / error):.1f} dB")

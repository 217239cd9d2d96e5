"""The Lightning module that trains every model."""

import math
from dataclasses import asdict
from typing import Any

import torch
from lightning import LightningModule
from lightning.pytorch.loggers import TensorBoardLogger
from torch import Tensor, nn
from torchvision.utils import make_grid

from jicd import zoo
from jicd.core.checkpoint import Card
from jicd.core.loss import Example, Loss, Outcome
from jicd.core.quality import DEFAULT_LAMBDA
from jicd.core.settings import from_mapping
from jicd.errors import JicdError, about
from jicd.paper.linear_start import start_linear
from jicd.paper.losses import LagrangianLoss
from jicd.paper.network import Cheng2020
from jicd.paper.rescaled import Rescaled
from jicd.training import outside
from jicd.training.optimisation import Optimisation, Plateau

_CROPS_FOR_LINEAR_START = 128


class CodecTraining(LightningModule):
    def __init__(
        self,
        architecture: str,
        loss: Loss,
        shape: dict[str, Any] | None = None,
        optimisation: Optimisation = Optimisation(),  # noqa: B008 (frozen)
        start_from: str | None = None,
        linear_start: bool = False,
    ):
        """A network, its loss and its optimiser.

        Args:
            architecture: The kind of network, such as compact or paper, or your module:Class.
            loss: What to minimise.
            shape: Widths and depths that differ from the architecture's own, or from start_from's.
                For your own class, its arguments.
            optimisation: The optimiser and its schedule.
            start_from: A codec checkpoint, or a shipped model's name, whose weights to start from.
            linear_start: For paper and cheng2020: start as a block transform, unless start_from
                gives weights, and train with a centred picture and a gain for each latent channel.
        """
        super().__init__()
        start = zoo.read(start_from) if start_from else None
        self.architecture, self.loss, self.optimisation = architecture, loss, optimisation
        self.linear_start, self._untrained = linear_start, start is None
        if start and start.card.architecture != architecture:
            raise JicdError(
                f"{start_from}: holds a '{start.card.architecture}' model, "
                f"and model.architecture is '{architecture}'."
            )
        self._outside = not zoo.is_built_in(architecture)
        self._chosen_shape = (shape or {}) if start else None
        self._build(_merged(start.card.shape if start else {}, shape or {}))
        if start:
            with about(start_from):
                if self._outside:
                    outside.start_from(self.network, start.weights)
                else:
                    self.network.start_from(start.weights)
            if linear_start:
                self._follow_lambda(start.card)

        self.earlier_runs = start.card.history if start else []
        self.run: dict[str, Any] = {}
        """This run's config, commit and package versions, which the command line fills in."""
        self.pixels_seen = 0
        self.skipped_steps = 0
        self.plateau = Plateau()
        self.finished = False
        """Whether the run has reached its last step or epoch, as opposed to being stopped."""
        self._seed = torch.initial_seed()

    def _build(self, shape: dict[str, Any]) -> None:
        with about("model"):
            build = outside.build if self._outside else zoo.build
            self.network: Any = build(self.architecture, shape)
        self.shape = shape if self._outside else _stated(self.network.shape)
        if (meant := self.loss.architecture) not in (None, self.architecture):
            raise JicdError(
                f"{type(self.loss).__name__} trains '{meant}', not '{self.architecture}'."
            )
        if self.linear_start:
            if self._outside or not isinstance(self.network, Cheng2020):
                raise JicdError("model.linear_start is only for paper and cheng2020.")
            self.network = Rescaled(self.network)
        trained = self._trained()
        self.network.requires_grad_(False)
        for parameter in trained:
            parameter.requires_grad_(True)

    def _follow_lambda(self, card: Card) -> None:
        """The best step goes as 1/√λ, so weights of another λ begin with it."""
        loss, before = self.loss, _last_loss(card)
        if isinstance(loss, LagrangianLoss) and before.get("metric") == loss.metric:
            own_lambda = before.get("noisy_lmbda") is not None
            factor = math.sqrt(loss.lmbda / before.get("lmbda", loss.lmbda))
            self.network.refine(factor, layers=1 if own_lambda else 2)

    def _trained(self) -> list[nn.Parameter]:
        """Those that the network itself has frozen stay so."""
        return [each for each in self.loss.trained(self.network) if each.requires_grad]

    def setup(self, stage: str) -> None:
        if stage == "fit" and self.linear_start and self._untrained:
            data = self.trainer.datamodule  # type: ignore[attr-defined]
            lmbda = getattr(self.loss, "mse_lmbda", DEFAULT_LAMBDA)
            start_linear(self.network, data.clean_crops(_CROPS_FOR_LINEAR_START), lmbda)
            self._untrained = False
        if self.optimisation.is_shared(self.trainer.world_size):
            # Sharing SOAP flattens the weights. DDP must find them in that order from its start.
            for parameter in self.parameters():
                parameter.data = parameter.data.clone(memory_format=torch.contiguous_format)

    def training_step(self, batch: Example, batch_idx: int) -> Tensor:
        # Quantisation noise depends on the step and the rank alone, so a resumed run repeats it.
        torch.manual_seed(hash((self._seed, self.global_step, batch_idx, self.global_rank)))
        outcome = self.loss(self.network, batch)
        self.pixels_seen += batch["noisy"][:, 0].numel() * self.trainer.world_size
        if self.optimisation.patience is not None:
            if batch_idx == 0:
                self.plateau.end_epoch(self.optimisation.patience)
            self.plateau.add(float(self.trainer.strategy.reduce(outcome.loss.detach().clone())))
        self.log_dict(_named("train", outcome), prog_bar=True)
        self.log_dict({"gigapixels": self.pixels_seen / 1e9, "skipped": float(self.skipped_steps)})
        return outcome.loss

    def validation_step(self, batch: Example, batch_idx: int) -> None:
        outcome = self.loss(self.network, batch)
        self.log_dict(_named("val", outcome), batch_size=len(batch["noisy"]), sync_dist=True)
        if batch_idx < 2 and isinstance(self.logger, TensorBoardLogger):
            rows = torch.stack([batch["noisy"], *outcome.pictures, batch["clean"]], dim=1)
            grid = make_grid(rows.flatten(0, 1).float().clamp(0, 1), nrow=rows.shape[1])
            self.logger.experiment.add_image(f"val/samples-{batch_idx}", grid, self.global_step)

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return self.optimisation.optimiser(self._trained(), self.trainer.world_size)

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        """Set the rate, clip the gradients, and drop them if any is not finite.

        By now the gradients are those of all processes, and free of the loss scale of float16.
        """
        rate = self.optimisation.rate_at(self.global_step, self.plateau.halvings)
        for group in optimizer.param_groups:
            group["lr"] = rate
        self.log("learning_rate", rate)
        norm = torch.nn.utils.clip_grad_norm_(self.parameters(), self.optimisation.clip)
        if norm.isfinite():
            self.log("train/gradient_norm", norm)
        else:
            self.skipped_steps += 1
            optimizer.zero_grad(set_to_none=True)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["jicd"] = {
            **self._identity(),
            "finished": self.finished,
            "plateau": asdict(self.plateau),
            "history": [*self.earlier_runs, {**self.run, "pixels_seen": self.pixels_seen}],
            "skipped_steps": self.skipped_steps,
            "seed": self._seed,
        }

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        saved = checkpoint["jicd"]
        self.plateau = Plateau(**saved.get("plateau", {}))
        *self.earlier_runs, this_run = saved["history"]
        self.pixels_seen = this_run["pixels_seen"]
        self.skipped_steps, self._seed = saved["skipped_steps"], saved["seed"]

    def check_same_model(self, checkpoint: dict[str, Any]) -> None:
        """A resumed run keeps its saved shape, whatever `start_from` has come to name since."""
        run = dict(checkpoint["jicd"])
        if run["architecture"] == self.architecture and not self._outside:
            run["shape"] = _stated(from_mapping(type(self.network.shape), run["shape"]))
            if self._chosen_shape is not None and run["shape"] != self.shape:
                self._build(_merged(run["shape"], self._chosen_shape))
        for key, value in self._identity().items():
            if (saved := run.get(key, value)) != value:
                raise JicdError(
                    f"its {key} is {saved}, and the config's is {value}. "
                    "Choose another --trainer.default_root_dir."
                )

    def _identity(self) -> dict[str, Any]:
        """What may not change when a run is resumed."""
        return {
            "architecture": self.architecture,
            "shape": self.shape,
            "linear_start": self.linear_start,
            "optimiser": self.optimisation.method,
            "number of trained tensors": len(self._trained()),
        }


def _last_loss(card: Card) -> dict[str, Any]:
    """The arguments of the loss that trained these weights last, if the card has them."""
    try:
        return dict(card.history[-1]["config"]["model"]["loss"]["init_args"])
    except (LookupError, TypeError):
        return {}


def _stated(config: Any) -> dict[str, Any]:
    return {key: value for key, value in asdict(config).items() if value is not None}


def _merged(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    return base | {
        key: _merged(base[key], value)
        if isinstance(value, dict) and isinstance(base.get(key), dict)
        else value
        for key, value in changes.items()
    }


def _named(stage: str, outcome: Outcome) -> dict[str, Tensor]:
    figures = {"loss": outcome.loss, **outcome.figures}
    return {f"{stage}/{name}": value.detach() for name, value in figures.items()}

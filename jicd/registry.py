"""Every codec, restorer, architecture and shipped model. Each is imported only when it is named."""

import os
import pkgutil
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

from jicd.core import plugins
from jicd.core.codec import Codec, Options, Restorer, Stage
from jicd.core.container import BURST_NUMBER
from jicd.core.files import PathLike
from jicd.core.settings import from_mapping
from jicd.errors import JicdError, about, unknown

Kind = Literal["codec", "restorer", "burst codec"]

_PACKAGE = Path(__file__).parent
CHECKPOINTS = _PACKAGE / "checkpoints"  # In a wheel. A checkout keeps them beside the package.
if not CHECKPOINTS.is_dir():
    CHECKPOINTS = _PACKAGE.parent / "checkpoints"


@dataclass(frozen=True)
class Entry:
    """What is known of a stage before it is imported. `Stage` and `Codec` declare the rest."""

    path: str
    """`module:Class`."""
    number: int | None = None
    """Names a codec in a `.jicd` header, for good. Without one, its payload is a whole file."""
    kind: Kind = "codec"
    network: str | None = None
    """The `module:Class` of a learned codec's network. Its name is then an architecture too."""
    shipped: tuple[str, ...] = ()
    """Its weights in `CHECKPOINTS`, each of which names a codec too. The last is its default."""
    ladder: str | None = None
    """Its fixed-rate weights in `CHECKPOINTS`, as `LADDER-q1` to `-q6`: one for each quality."""

    @property
    def makes_jicd_file(self) -> bool:
        return self.number is not None

    @property
    def is_learned(self) -> bool:
        return self.takes_checkpoint or bool(self.shipped)

    @property
    def takes_checkpoint(self) -> bool:
        return self.network is not None


REGISTRY = {
    "compact": Entry(
        "jicd.compact.codec:CompactCodec",
        1,
        network="jicd.compact.module:CompactModule",
        shipped=("compact-1", "compact-2"),
    ),
    "paper": Entry(
        "jicd.paper.codec:PaperCodec", 2, network="jicd.paper.module:PaperModule", ladder="paper-1"
    ),
    "cheng2020": Entry(
        "jicd.paper.codec:Cheng2020Codec", 3, network="jicd.paper.module:Cheng2020Module"
    ),
    "spiht": Entry("jicd.baselines.wavelet.spiht:Spiht", 4),
    "yu": Entry("jicd.baselines.wavelet.yu:Yu", 5),
    "yu-sar": Entry("jicd.baselines.wavelet.yu:YuSar", 6),
    "carlavan": Entry("jicd.baselines.wavelet.carlavan:Carlavan", 7),
    "bpe": Entry("jicd.baselines.satellite.bpe:Bpe", 9),
    "cnes": Entry("jicd.baselines.satellite.cnes:Cnes", 10),
    "dithered": Entry("jicd.baselines.satellite.dithered:Dithered", 11),
    "sensing": Entry("jicd.baselines.satellite.sensing:Sensing", 12),
    "jpeg": Entry("jicd.baselines.standard:Jpeg"),
    "jpeg2000": Entry("jicd.baselines.standard:Jpeg2000"),
    "webp": Entry("jicd.baselines.standard:Webp"),
    "avif": Entry("jicd.baselines.standard:Avif"),
    "jxl": Entry("jicd.baselines.standard:Jxl"),
    "png": Entry("jicd.baselines.standard:Png"),
    "burst-coset": Entry("jicd.baselines.coset.stages:CosetBurst", kind="burst codec"),
    "burst-jpeg": Entry("jicd.baselines.coset.stages:JpegBurst", kind="burst codec"),
    "ffdnet": Entry("jicd.baselines.denoisers:Ffdnet", kind="restorer"),
    "bm3d": Entry("jicd.baselines.denoisers:Bm3d", kind="restorer"),
    "forward": Entry("jicd.baselines.satellite.restorers:Forward", kind="restorer"),
    "shearlet": Entry("jicd.baselines.satellite.restorers:Shearlet", kind="restorer"),
    "stein": Entry("jicd.baselines.satellite.restorers:Stein", kind="restorer"),
    "packet": Entry("jicd.baselines.satellite.restorers:Packet", kind="restorer"),
    "tv-durand": Entry("jicd.baselines.satellite.coding_noise:TvDurand", kind="restorer"),
    "tv-weiss": Entry("jicd.baselines.satellite.coding_noise:TvWeiss", kind="restorer"),
    "stamm": Entry("jicd.baselines.satellite.coding_noise:Stamm", kind="restorer"),
}


def entries(*kinds: Kind) -> dict[str, Entry]:
    """Those of these kinds, or all. A shipped model is its codec, bound to those weights."""
    found = {}
    for name, entry in REGISTRY.items():
        if not kinds or entry.kind in kinds:
            found[name] = entry
            found |= {one: replace(entry, network=None, shipped=(one,)) for one in entry.shipped}
    return found


def file_codecs() -> list[str]:
    """The names of the codecs that make `.jicd` files."""
    return [name for name, entry in entries().items() if entry.makes_jicd_file]


def shipped() -> dict[str, str]:
    """The names that stand for a checkpoint, and the shipped model that each means."""
    return {name: entry.shipped[-1] for name, entry in entries().items() if entry.shipped}


def locate(name_or_path: PathLike) -> Path:
    """The file of a shipped model, or the path itself."""
    model = shipped().get(name_or_path) if isinstance(name_or_path, str) else None
    return CHECKPOINTS / f"{model}.safetensors" if model else Path(name_or_path)


def rungs(name: str) -> dict[int, Path]:
    """The file of each quality of a shipped ladder. There are none while no such weights ship."""
    ladder = REGISTRY[name].ladder if name in REGISTRY else None
    files = {quality: CHECKPOINTS / f"{ladder}-q{quality}.safetensors" for quality in range(1, 7)}
    return files if ladder and any(path.exists() for path in files.values()) else {}


def rung(name: str, quality: Any) -> Path:
    if not (files := rungs(name)):
        raise JicdError(f"no '{name}' weights ship with jicd. Pass --checkpoint.")
    if quality not in list(files):
        given = f"{quality:g}" if isinstance(quality, float) else repr(quality)
        raise JicdError(f"the shipped '{name}' has the whole qualities 1 to 6, not {given}.")
    return files[quality]


def network_type(architecture: str) -> Any:
    """A subclass of `jicd.core.network.Network`. The name may come from a file."""
    known = _architectures()
    if architecture in known:
        return pkgutil.resolve_name(known[architecture])
    if plugins.is_reference(architecture) or architecture in plugins.registered("architectures"):
        raise JicdError(
            f"it holds a '{architecture}' model, and jicd imports no code that a file names. If "
            f"you trust that code, name it: jicd eval --codec net={architecture} "
            "--checkpoint net=PATH."
        )
    raise unknown("architecture", architecture, known)


def user_network_type(architecture: str) -> Any:
    """As `network_type`, or the class of `module:Name` or of an entry point, which it imports.

    So the name must be one that the user gave, and never one from a checkpoint.
    """
    if architecture in (known := _architectures()):
        return network_type(architecture)
    if (found := plugins.find(architecture, "architectures")) is None:
        raise unknown("architecture", architecture, [*known, *plugins.registered("architectures")])
    if not callable(found):
        raise JicdError(f"{architecture}: it must be a class, not {type(found).__name__}.")
    return found


def _architectures() -> dict[str, str]:
    return {name: entry.network for name, entry in REGISTRY.items() if entry.network}


def stage_type(name: str, *kinds: Kind) -> type[Stage]:
    if name not in (known := entries(*kinds)):
        raise unknown(" or ".join(kinds) or "stage", name, known)
    found: type[Stage] = pkgutil.resolve_name(known[name].path)
    return found


def open_stage(name: str, options: Options | None = None, *kinds: Kind) -> Stage:
    """With its shipped weights, unless `options` names others."""
    stage, options = stage_type(name, *kinds), options or Options()
    with about(name):
        from_mapping(stage.Settings, options.settings)
    if isinstance(weights := options.checkpoint or shipped().get(name), str | os.PathLike):
        options = replace(options, checkpoint=str(locate(weights)))
    return stage(options)


def open_codec(name: str, options: Options | None = None) -> Codec:
    codec = open_stage(name, options, "codec")
    assert isinstance(codec, Codec)
    return codec


def open_restorer(name: str, options: Options | None = None) -> Restorer:
    restorer = open_stage(name, options, "restorer")
    assert isinstance(restorer, Restorer)
    return restorer


def codec_name(number: int, model: str = "") -> str:
    """The codec that a header's number stands for, or the shipped `model` of it."""
    if number == BURST_NUMBER:
        return "coset"
    for name, entry in REGISTRY.items():
        if entry.number == number:
            return model if model in entry.shipped else name
    raise JicdError(f"it needs codec number {number}, which this jicd lacks. Upgrade jicd.")

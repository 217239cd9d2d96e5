"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Option

from jicd.errors import JicdError

Output = Annotated[Path, Option("--output", "-o", metavar="OUT", help="Where to write.")]
Force = Annotated[bool, Option("--force", "-f", help="Overwrite what exists.")]
SkipExisting = Annotated[
    bool, Option("--skip-existing", help="Pass over outputs that are there, to resume a batch.")
]
ListSkipped = Annotated[
    bool, Option("--list-skipped", help="Name each file that is passed over, and say why.")
]
Json = Annotated[bool, Option("--json", help="Print JSON.")]
Device = Annotated[str, Option(help="Where a learned codec runs, such as cpu or cuda.")]
Checkpoint = Annotated[Path | None, Option(help="Weights from `jicd export`.")]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="A codec's own setting. Repeatable."),
]


def parse_settings(assignments: list[str] | None) -> dict[str, str]:
    settings = {}
    for assignment in assignments or []:
        key, equals, value = assignment.partition("=")
        if not (key.strip() and equals):
            raise JicdError(f"cannot read --set '{assignment}'. Write it as key=value.")
        settings[key.strip()] = value.strip()
    return settings

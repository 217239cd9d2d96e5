"""Dropping a file's second layers. It needs no NumPy, and so starts at once."""

from jicd.coding.written import Written
from jicd.core import container
from jicd.core.files import PathLike
from jicd.core.output import output_file


def strip_file(source: PathLike, target: PathLike, force: bool = False) -> Written:
    """With `force`, `target` may be `source`."""
    with output_file(target, force) as stream, container.open_file(source) as file:
        container.write(file.stripped(), stream)
        return Written(stream.tell(), file.header.pixels)

"""Keeping other programs from taking a `.jicd` file for a format that has no magic number.

imageio's last resort is SPE, which it knows only by a sample type at byte 108. EXIF and profiles
often have such a number there, and it then returns an empty or a wrong array, with no error.
"""

from jicd.core import container
from jicd.core.container import Container

SPACER = {"a": b"\xff" * 62}
"""Its name sorts first among the tagged chunks, so it covers that byte and the next."""
_SPE_TYPES = {number.to_bytes(2, "little") for number in range(9)}


def spacer_for(head: Container) -> dict[str, bytes]:
    """The chunk that a file needs, if any, given all of it that comes before its layers."""
    return SPACER if container.pack(head)[108:110] in _SPE_TYPES else {}

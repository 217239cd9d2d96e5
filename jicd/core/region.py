"""A rectangle of a picture."""

import numbers
from typing import Any, NamedTuple

from jicd.errors import JicdError

Window = tuple[slice, slice]
"""Rows and columns."""


class Region(NamedTuple):
    """In pixels, from the top left corner."""

    x: int
    y: int
    width: int
    height: int

    @classmethod
    def checked(cls, given: Any) -> "Region":
        """From four whole numbers, or from their text.

        >>> Region.checked("10,20,300,400")
        Region(x=10, y=20, width=300, height=400)
        """
        try:
            values = [int(each) for each in given.split(",")] if isinstance(given, str) else given
            if len(values) == 4 and all(isinstance(each, numbers.Integral) for each in values):
                region = cls(*map(int, values))
                if min(region.x, region.y) >= 0 and min(region.width, region.height) > 0:
                    return region
        except (TypeError, ValueError):
            pass
        raise JicdError(
            "the region must be X,Y,WIDTH,HEIGHT in whole pixels, with X and Y from 0 and the "
            f"sides from 1, not {given!r}."
        )

    @classmethod
    def of_window(cls, window: Window) -> "Region":
        rows, columns = window
        return cls(columns.start, rows.start, columns.stop - columns.start, rows.stop - rows.start)

    @property
    def window(self) -> Window:
        return slice(self.y, self.y + self.height), slice(self.x, self.x + self.width)

    def check_inside(self, height: int, width: int) -> None:
        if self.x + self.width > width or self.y + self.height > height:
            text = ",".join(map(str, self))
            raise JicdError(f"the region {text} reaches outside its {width}×{height} pixels.")

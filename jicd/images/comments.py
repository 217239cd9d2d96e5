"""Text in the formats that have comments without keywords: JPEG, JPEG 2000 and PNM."""

from collections.abc import Iterable, Iterator

from jicd.images.metadata import Metadata
from jicd.images.picture import Picture

KEYWORD = "Comment"


def as_text(comments: Iterable[bytes]) -> tuple[tuple[str, str], ...]:
    """Some programs end a comment with a zero byte, which is no part of it."""
    stripped = (comment.rstrip(b"\0") for comment in comments)
    return tuple((KEYWORD, data.decode(errors="surrogateescape")) for data in stripped if data)


def fit(picture: Picture, name: str, notes: list[str]) -> Picture:
    """The picture with each keyword moved into its text, for the format of that name."""
    text = picture.metadata.text
    if all(keyword == KEYWORD for keyword, _ in text):
        return picture
    notes.append(f"{name} has no keywords, so its text was written as comments.")
    moved = ((KEYWORD, words if key == KEYWORD else f"{key}: {words}") for key, words in text)
    return picture.changed(picture.pixels, text=tuple(moved))


def pieces(metadata: Metadata, room: int) -> Iterator[bytes]:
    """Each comment, cut between characters where it is longer than `room` bytes."""
    for _, words in metadata.text:
        data, start = words.encode(errors="surrogateescape"), 0
        while start < len(data):
            end = start + room
            while start + room - 3 < end < len(data) and data[end] & 0xC0 == 0x80:
                end -= 1
            yield data[start:end]
            start = end

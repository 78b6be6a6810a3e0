"""Reads the files that ObsPy reads for smoskit.

It is given their bytes, as it would take a name for a pattern.
"""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from smoskit.errors import InputError, extra_module, warn

NEEDLESS = re.compile(
    "Many companies use custom|Non-zero value found in Trace's 'DELAY'|deprecat", re.IGNORECASE
)
"""These are ObsPy's warnings of its own affairs, and of headers that it leaves to its caller."""


@contextmanager
def by_library(title: str) -> Iterator[None]:
    """Turns a library's failure to read a file into a refusal, and passes on what it warns of."""
    with warnings.catch_warnings(record=True, action="always") as seen:
        try:
            yield
        except InputError:
            raise
        except Exception as error:  # each reader fails in ways of its own
            raise InputError(f"is damaged, or is not {title} ({str(error)[:200]}).") from None
    about_file = (warning for warning in seen if issubclass(warning.category, UserWarning))
    said = [" ".join(str(warning.message).split()) for warning in about_file]
    if said := [message for message in dict.fromkeys(said) if not NEEDLESS.search(message)]:
        more = f" There are {len(said) - 1} more such remarks." * (len(said) > 1)
        warn(f"is not sound {title}, so some of it may be lost or wrong: {said[0][:300].rstrip('.')}.{more}")


def by_obspy(reader: str, data: bytes, form: str | None, title: str) -> Any:
    obspy = extra_module("obspy", "seismic", title)
    with by_library(title):
        return getattr(obspy, reader)(io.BytesIO(data), format=form)


def is_xml(text: str) -> bool:
    return text.lstrip().startswith("<")


def plain_xml(text: str) -> bytes:
    """Returns XML in UTF-8, whatever it was saved as."""
    if "<!DOCTYPE" in text.upper():
        raise InputError("has a DOCTYPE, which could name other files or expand without end. Remove it.")
    return re.sub(r"^<\?xml.*?\?>", "", text.lstrip(), flags=re.DOTALL).encode()

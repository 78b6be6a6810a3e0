"""The files that ObsPy reads for smoskit. It is given their bytes, as it would take a name for a pattern."""

import io
import re
import warnings
from typing import Any

from smoskit.errors import InputError, extra_module


def by_obspy(reader: str, data: bytes, form: str | None, title: str) -> Any:
    obspy = extra_module("obspy", "seismic", title)
    try:
        with warnings.catch_warnings(action="ignore"):  # of headers that it leaves to its caller
            return getattr(obspy, reader)(io.BytesIO(data), format=form)
    except Exception as error:  # each of its readers fails in ways of its own
        raise InputError(f"is damaged, or is not {title} ({str(error)[:200]}).") from None


def is_xml(text: str) -> bool:
    return text.lstrip().startswith("<")


def plain_xml(text: str) -> bytes:
    """In UTF-8, whatever it was saved as."""
    if "<!DOCTYPE" in text.upper():
        raise InputError("has a DOCTYPE, which could name other files or expand without end. Remove it.")
    return re.sub(r"^<\?xml.*?\?>", "", text.lstrip(), flags=re.DOTALL).encode()

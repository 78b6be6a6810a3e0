"""Provides the base class of every description, and the kinds of value that they share."""

import copy
import reprlib
import unicodedata
from collections.abc import Mapping
from contextlib import suppress
from contextvars import ContextVar
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, PlainValidator, ValidationError

from smoskit.errors import InputError, suggest
from smoskit.typing import Host

if TYPE_CHECKING:
    # Constructors take looser values than the attributes hold, which pydantic's own hints would forbid.
    class BaseModel:
        model_fields: ClassVar[dict[str, Any]]

        def __init__(self, **values: Any) -> None: ...
else:
    from pydantic import BaseModel

BASE_FOLDER: ContextVar[Path] = ContextVar("BASE_FOLDER", default=Path())
"""This is the folder that file names are relative to."""


class Description(BaseModel):
    """Takes its keys in order or by name, and refuses bad values with an `InputError`."""

    model_config = ConfigDict(frozen=True, extra="forbid", arbitrary_types_allowed=True, defer_build=True)

    def __init__(self, /, *ordered: Any, **named: Any) -> None:
        keys = list(type(self).model_fields)
        if len(ordered) > len(keys) or named.keys() & keys[: len(ordered)]:
            raise TypeError(f"{type(self).__name__} takes each of these once: {', '.join(keys)}")
        values = self._expand(dict(zip(keys, ordered, strict=False)) | named)
        for key in values:
            if key not in keys:
                raise InputError(f"unknown key. {suggest(key, [*keys, *self.shorthands])}", key[:80])
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise _first_refusal(error) from None
        self._note(values)
        self._check()

    shorthands: ClassVar[tuple[str, ...]] = ()
    """`_expand` rewrites these keys as others."""

    @classmethod
    def _expand(cls, values: dict[str, Any]) -> dict[str, Any]:
        return values

    def _note(self, given: dict[str, Any]) -> None:
        """Keeps what the values said of themselves before they were converted."""

    def _check(self) -> None:
        """Refuses values that are wrong together."""

    def _assign(self, **values: Any) -> None:
        """Fills in defaults that depend on other keys, during construction."""
        self.__dict__.update(values)

    def items(self) -> list[tuple[str, Any]]:
        """Returns the keys that have a value."""
        pairs = ((key, getattr(self, key)) for key in type(self).model_fields)
        return [(key, value) for key, value in pairs if value is not None]

    @classmethod
    def take(cls, options: Mapping[str, Any]) -> tuple[Self, dict[str, Any]]:
        """Returns the description that its own keys among some options give, and the other options."""
        rest = dict(options)
        return cls(**{key: rest.pop(key) for key in options if key in cls.model_fields}), rest  # type: ignore[attr-defined]

    def is_given(self, key: str) -> bool:
        """Says whether a key was given, and not left to its default."""
        return key in self.model_fields_set  # type: ignore[attr-defined]

    def replace(self, **changes: Any) -> Self:
        """Returns a copy with some keys changed, validated anew."""
        given = {key: getattr(self, key) for key in self.model_fields_set}  # type: ignore[attr-defined]
        other = type(self)(**given | changes)
        if kept := {name: note for name, note in self.notes.items() if name not in changes}:
            other._assign(_notes=kept | other.notes)
        return other

    @property
    def notes(self) -> dict[str, Any]:
        """Says where the values came from. A note that is named after a key is lost when the key is
        replaced."""
        return dict(self.__dict__.get("_notes", {}))

    def noted(self, **notes: Any) -> Self:
        """Gives an equal copy with further notes."""
        other = copy.copy(self)
        other._assign(_notes=self.notes | notes)
        return other

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Description) or type(other) is not type(self):
            return NotImplemented
        return all(_same(getattr(self, key), getattr(other, key)) for key in type(self).model_fields)

    def __hash__(self) -> int:
        values = (value for _, value in self.items())
        return hash(
            tuple(
                (value.astype(float) + 0.0).tobytes() if isinstance(value, np.ndarray) else value
                for value in values
            )
        )

    def __repr__(self) -> str:
        shown = (f"{key}={_brief(value)}" for key, value in self.items() if key not in ("kind", "rule"))
        return f"{type(self).__name__}({', '.join(shown)})"

    __str__ = __repr__


def _same(one: Any, other: Any) -> bool:
    if isinstance(one, np.ndarray) or isinstance(other, np.ndarray):
        return np.shape(one) == np.shape(other) and np.array_equal(one, other, equal_nan=True)
    return bool(one == other)


def _brief(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return f"<{' × '.join(map(str, value.shape))} array>"
    if isinstance(value, tuple) and len(value) > 6:
        return f"({value[0]!r}, … {len(value)} in all)"
    return repr(str(value) if isinstance(value, Path) else value)


def _first_refusal(error: ValidationError) -> InputError:
    detail = error.errors()[0]
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in detail["loc"]).lstrip(".")
    cause = detail.get("ctx", {}).get("error")
    if isinstance(cause, InputError):
        return cause.under(key)
    if detail["type"] == "missing":
        return InputError("is required, but missing.", key)
    expected = detail["msg"].removeprefix("Input ").removeprefix("Value error, ")
    if detail["type"] == "model_type":
        expected = "should be a table of keys"
    return InputError(f"{expected.replace('valid tuple', 'list')}, not {reprlib.repr(detail['input'])}.", key)


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise InputError(f"should be a number, not {str(value).lower()}.")
    return value


def on_host(value: Any) -> Any:
    """Returns a copy of an array that lives on a device, in the way of PyTorch, CuPy or Numba; or else the
    value."""
    if hasattr(value, "detach") and hasattr(value, "cpu"):
        return np.asarray(value.detach().cpu())
    if not hasattr(value, "__cuda_array_interface__"):
        return value
    for method in ("get", "copy_to_host", "__array__"):
        with suppress(AttributeError, TypeError):
            return getattr(value, method)()
    raise InputError(f"is a {type(value).__name__} on a GPU, which cannot be copied. Give a NumPy array.")


def real_numbers(value: Any) -> Host:
    """Gives doubles on the host, with NaN for what is masked. NumPy alone would drop an imaginary part."""
    if np.iscomplexobj(value := on_host(value)):
        raise InputError("holds complex numbers. Give the real and the imaginary parts in turn.")
    if isinstance(value, np.ma.MaskedArray):
        return np.ma.filled(value.astype(float), np.nan)
    return np.asarray(value, float)


def listed(value: Any) -> Any:
    """Lets one item stand for a list of one."""
    value = on_host(value)
    if hasattr(value, "tolist"):
        value = value.tolist()
    return value if isinstance(value, list | tuple | range) else (value,)


def _word(value: Any, known: Mapping[str, Any] | tuple[str, ...]) -> str:
    word = value.strip().lower() if isinstance(value, str) else None
    if word is None or word not in known:
        raise InputError(f"{reprlib.repr(value)} is not known. {suggest(value, known)}")
    return word


def one_of(*words: str) -> BeforeValidator:
    """Accepts these words, in either letter case."""
    return BeforeValidator(lambda value: _word(value, words))


def chosen_by(key: str, *classes: type[Description], default: str | None = None) -> PlainValidator:
    """Accepts an instance of one of `classes`, or a table whose `key` names one."""
    by_name = {cls.model_fields[key].default: cls for cls in classes}

    def build(value: Any) -> Description:
        if isinstance(value, classes):
            return value
        if not isinstance(value, Mapping):
            names = ", ".join(cls.__name__ for cls in classes)
            raise InputError(
                f"should be a table with a '{key}', or one of {names}, not {reprlib.repr(value)}."
            )
        if key not in value and default is None:
            raise InputError(f"is required, but missing. Choose from: {', '.join(by_name)}.", key)
        try:
            word = _word(value.get(key, default), by_name)
        except InputError as error:
            raise error.under(key) from None
        return by_name[word](**{**value, key: word})

    return PlainValidator(build)


def frozen_array(value: Any) -> Host:
    """Returns a read-only copy on the host. Single precision stays single, to spare memory."""
    value = on_host(value)
    if isinstance(value, np.ma.MaskedArray):
        value = np.ma.filled(value.astype(float), np.nan)
    try:
        array = np.asarray(value)
    except (ValueError, TypeError):
        raise InputError(f"should be a rectangular array of numbers, not {reprlib.repr(value)}.") from None
    if array.dtype.kind not in "fiu":
        raise InputError(f"should hold real numbers, not {reprlib.repr(value)}.")
    dtype = np.float32 if array.dtype.kind == "f" and array.itemsize <= 4 else np.float64
    if array.flags.writeable or not array.flags.owndata or array.dtype != dtype:
        array = np.array(array, dtype=dtype, order="C")
        array.flags.writeable = False
    return array


def located(path: Path) -> Path:
    if "\0" in str(path):
        raise InputError("a file name cannot hold a NUL character.")
    return (BASE_FOLDER.get() / (path.expanduser() if path.parts[:1] == ("~",) else path)).absolute()


LARGEST = 1e60
"""No physical input is beyond this or below its inverse, and products of a few such numbers stay finite."""

Number = Annotated[float, Field(allow_inf_nan=False, ge=-LARGEST, le=LARGEST), BeforeValidator(_not_boolean)]


def _positive(value: float) -> float:
    if value < 1 / LARGEST:
        raise InputError(f"should be greater than 0, not {value:g}.")
    return value


Positive = Annotated[Number, AfterValidator(_positive)]
Count = Annotated[int, Field(ge=1, le=2**40), BeforeValidator(_not_boolean)]
Vector = Annotated[tuple[Number, ...], Field(min_length=1, max_length=3), BeforeValidator(listed)]
File = Annotated[Path, AfterValidator(located)]


def _text(value: Any) -> str:
    """Lets a name be a whole number. Control characters would break the headers that hold it."""
    if isinstance(value, bool) or not isinstance(value, str | int | np.integer):
        raise InputError(f"should be text, not {reprlib.repr(value)}.")
    if any(unicodedata.category(letter) in ("Cc", "Cs") for letter in str(value)):
        raise InputError(f"{reprlib.repr(value)} has a control character, such as a line break. Remove it.")
    return str(value)


def _instant(value: Any) -> str:
    try:
        time = datetime.fromisoformat(str(value))
    except ValueError:
        example = "2003-12-26T01:56:52.4"
        raise InputError(f"should be a time in UTC such as {example}, not {reprlib.repr(value)}.") from None
    return (time.astimezone(UTC) if time.tzinfo else time).replace(tzinfo=None).isoformat()


Text = Annotated[str, Field(max_length=200), BeforeValidator(_text)]
Instant = Annotated[str, BeforeValidator(_instant)]
"""This is a time in UTC, as ISO 8601 writes it."""
NO_EPOCH = "1970-01-01T00:00:00"
"""This is the time of t = 0 where no source gives one."""

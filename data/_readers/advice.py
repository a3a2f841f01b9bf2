"""A side file's errors and notes, with the advice that its options go beside its path."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import ParamSpec, TypeVar

import pandas as pd

from .._cells.options import OPTION_KEYS
from .._errors import DataError, Message, message_of
from .._formats.table import Origin

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result", bound=pd.DataFrame | pd.Series)


def side_file(read: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Make the reader's errors say that a side file's options go beside its path."""

    @functools.wraps(read)
    def with_advice(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        try:
            return read(*arguments, **keywords)
        except DataError as error:
            message, path = message_of(error), next(iter(arguments), None)
            if isinstance(path, str | Path):
                message = message.beside(path, OPTION_KEYS)
            raise DataError(message) from None

    return with_advice


def noted(result: Result, origin: Origin) -> Result:
    notes = (Message(f"{origin.source}: ", note) for note in origin.notes)
    result.attrs["notes"] = [note.beside(origin.source, OPTION_KEYS) for note in notes]
    return result

"""What a reader tells the user: its errors, its notes, and the options that they advise."""

from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple, Self


class Option(NamedTuple):
    """An option that a message advises. It prints as a strategy file spells it.

    `Option("units", "percent")` prints as `units = "percent"`. Without a value it is only
    mentioned: `Option("start", table="data")` prints as `data.start`.
    """

    key: str
    value: str | None = None
    table: str | None = None

    @property
    def flag(self) -> str:
        return "--" + self.key.replace("_", "-")

    def __str__(self) -> str:
        name = f"{self.table}.{self.key}" if self.table else self.key
        return name if self.value is None else f'{name} = "{self.value}"'


class Message(str):
    """Text that remembers which of its parts are options.

    A reader knows which option would help, but only its caller knows where the user sets it.
    So the reader writes `Message("set ", Option("decimal", ","))`, which reads as advice for the
    [data] table, and any other caller asks for it `beside` a path, `under` another table or
    `as_flags`. `place` holds the closing words that say where; each of the three replaces them.

    To add to a message, make it a part of a new one. An f-string would keep only its text.
    """

    parts: tuple[str | Option, ...]

    def __new__(cls, *parts: str | Option, place: str = "") -> Self:
        message = super().__new__(cls, "".join(map(str, parts)) + place)
        message.parts = tuple(
            inner
            for part in parts
            for inner in (part.parts if isinstance(part, Message) else (part,))
        )
        return message

    def options(self, keys: Collection[str]) -> list[Option]:
        """The advised options that have one of these keys, in the order of the text."""
        return [part for part in self.parts if isinstance(part, Option) and part.key in keys]

    def beside(self, path: str | Path, keys: Collection[str]) -> "Message":
        """For a side file, which takes these keys in an inline table with its path."""
        if not (options := self.options(keys)):
            return self
        example = f'{{ path = "{Path(path).name}", {options[0]} }}'
        return Message(*self.parts, place=f". For a side file: {example}")

    def under(self, table: str, keys: Collection[str]) -> "Message":
        """For a file whose options, those with these keys, are set in another table."""
        moved = {option: Option(option.key, option.value, table) for option in self.options(keys)}
        return Message(*(moved.get(p, p) if isinstance(p, Option) else p for p in self.parts))

    def as_flags(self, keys: Collection[str]) -> "Message":
        """For a command that has a flag for each of these keys.

        An option that is only mentioned becomes its flag. The others are listed at the end.
        """
        options = self.options(keys)
        mentioned = {option: option.flag for option in options if option.value is None}
        flags = dict.fromkeys(option.flag for option in options if option.value is not None)
        return Message(
            *(mentioned.get(p, p) if isinstance(p, Option) else p for p in self.parts),
            place=f" (on this command line: {', '.join(flags)})" if flags else "",
        )


class DataError(ValueError):
    """A table cannot be used as it is. The message names the place and the remedy.

    Parameters
    ----------
    *args : str
        The message, as for any `ValueError`.

    Examples
    --------
    >>> import pandas as pd
    >>> from thetafolio.data import DataError, read_panel
    >>> prices = pd.DataFrame({"AAA": [10.0]}, pd.to_datetime(["2024-01-02"]))
    >>> try:
    ...     read_panel(prices)
    ... except DataError as error:
    ...     print(error)
    the DataFrame gives 1 dated row with values; at least 2 are needed
    """


def message_of(error: DataError) -> Message:
    """The error's text, with the options that it advises."""
    given = error.args[0] if len(error.args) == 1 else None
    return given if isinstance(given, Message) else Message(str(error))


def advising(*parts: str | Option) -> DataError:
    """An error whose message is made of text and options."""
    return DataError(Message(*parts))

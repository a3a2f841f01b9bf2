"""Which of an asset's fields, such as its close or its volume, holds the wanted values."""

from .._cells import vocabulary
from .._cells.names import some
from .._cells.options import ReadOptions
from .._cells.vocabulary import find, word
from .._errors import DataError, Option, advising

# What a caller may ask for, and the fields that answer to it.
ROLES = {
    "prices": vocabulary.PRICES + vocabulary.VALUE,
    "returns": vocabulary.RETURN + vocabulary.VALUE,
    "close": vocabulary.CLOSE + vocabulary.ADJUSTED + vocabulary.VALUE,
    "volume": vocabulary.VOLUME + vocabulary.VALUE,
    "weight": vocabulary.WEIGHT + vocabulary.VALUE,
    "score": vocabulary.SCORE + vocabulary.VALUE,
    "dividends": (*vocabulary.DIVIDENDS, "amount", "value"),
    "splits": (*vocabulary.SPLITS, "ratio", "factor", "value"),
    "anything": vocabulary.PRICES + vocabulary.RETURN + vocabulary.VALUE,
}


def choose_field(fields: list[str], role: str, options: ReadOptions, source: str) -> int:
    words = [word(field) for field in fields]
    # Orders need the price that can be traded at, whichever field the returns come from.
    if role == "close" and (found := find(vocabulary.CLOSE, words)) is not None:
        return found
    if options.field:
        given = word(options.field)
        kinds = (vocabulary.ADJUSTED, vocabulary.CLOSE, vocabulary.VOLUME)
        found = find((given, *(one for kind in kinds if given in kind for one in kind)), words)
        found = fields.index(options.field) if options.field in fields else found
        if found is None:
            raise no_such_field(source, options.field, fields)
        if fields.count(fields[found]) > 1:
            raise _repeated_field(source, fields[found])
        return found
    found = find(ROLES.get(role, (word(role),)), words)
    returns = find(vocabulary.RETURN, words)
    is_unadjusted = found is not None and words[found] in vocabulary.UNADJUSTED
    if role == "prices" and returns is not None and (found is None or is_unadjusted):
        raise advising(
            f"{source} holds returns, in {fields[returns]}, and ",
            "no adjusted prices" if found is None else f"{fields[found]} is unadjusted",
            "; set ",
            Option("kind", "returns"),
        )
    if role == "prices" and found is not None and is_unadjusted:
        raise advising(
            f"{source}: {fields[found]} is unadjusted, so a split would be read as a loss. Export "
            "total returns (CRSP's RET or DlyRet), or add a column adj_close (Compustat's prccd / "
            "ajexdi * trfd). To read it as it is, set ",
            Option("field", fields[found]),
        )
    if (
        role == "returns"
        and found is None
        and (price := find(vocabulary.PRICES, words)) is not None
    ):
        raise advising(f"{source} holds prices, in {fields[price]}; set ", Option("kind", "prices"))
    if (
        found is None
        and len(fields) == 1
        and not (role == "volume" and words[0] in vocabulary.PRICES)
    ):
        return 0
    if found is None:
        raise advising(
            f"{source}: it is not clear which column holds the values, among "
            f"{some(fields, 12) or 'none with numbers'}; set ",
            Option("field", (fields or ["Close"])[-1]),
            " or the like, or ",
            Option("layout", "wide"),
            " if they are assets",
        )
    alike = [field for field, one in zip(fields, words, strict=True) if one == words[found]]
    if len(set(alike)) > 1:
        raise advising(
            f"{source} has several columns called {some(alike)}; name each after its asset, or "
            "choose one, as in ",
            Option("field", alike[-1]),
        )
    if len(alike) > 1:
        raise _repeated_field(source, fields[found])
    return found


def _repeated_field(source: str, field: str) -> DataError:
    return DataError(f"{source} has several columns called {field}; name each after its asset")


def no_such_field(source: str, field: str, fields: list[str]) -> DataError:
    return advising(
        f"{source} has no ", Option("field", field), f"; its columns are {some(fields, 12)}"
    )

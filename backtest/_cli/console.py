"""Tables, warnings and progress on the terminal. Users' text is never read as markup."""

import contextlib
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def printable(text: object) -> str:
    """Control characters are spelt out, so that a name in a file cannot drive the terminal."""
    return _CONTROL.sub(lambda match: f"\\x{ord(match[0]):02x}", str(text))


def say(text: str = "") -> None:
    print(printable(text))


def warn(text: str) -> None:
    print(f"Warning: {printable(text)}", file=sys.stderr)


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]], *, left: int = 1) -> None:
    """The first `left` columns are text, and the rest are aligned as numbers."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for position, title in enumerate(header):
        justify_left = position < left
        table.add_column(
            Text(printable(title)), justify="left" if justify_left else "right", overflow="fold"
        )
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    Console(width=None if sys.stdout.isatty() else 200).print(table)


@contextlib.contextmanager
def progress(label: str) -> Iterator[Callable[[int, int], None] | None]:
    """A bar on standard error, with a word while kernels compile. None if it is no terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    from numba.core import event
    from rich.console import Console
    from rich.progress import Progress

    bar = Progress(console=Console(stderr=True), transient=True, refresh_per_second=4)
    task = bar.add_task("Reading", total=None)

    class Compiling(event.Listener):
        def on_start(self, _: object) -> None:
            bar.update(task, description="Compiling kernels, on first use only")

        def on_end(self, _: object) -> None:
            pass

    def advance(done: int, total: int) -> None:
        bar.update(task, description=label, completed=done, total=total)

    with bar, event.install_listener("numba:compile", Compiling()):
        yield advance

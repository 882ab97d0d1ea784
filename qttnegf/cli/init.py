"""`qttnegf init`."""

import contextlib
import os
from pathlib import Path

import click

from qttnegf.errors import InputError


def _examples() -> dict[str, Path]:
    """The decks inside an installed package, or else those of the checkout around it."""
    package = Path(__file__).resolve().parents[1]
    folder = package / "configs" if (package / "configs").is_dir() else package.parent / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


@click.command()
@click.argument("name", required=False)
def init(name: str | None) -> None:
    """Write the example NAME.toml here. Without a name, list the examples."""
    examples = _examples()
    if name is None:
        width = max(map(len, examples))
        for stem, path in examples.items():
            title = path.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")
            click.echo(f"{stem:<{width}}  {title}")
        return
    deck = examples.get(name.lower().removesuffix(".toml"))
    if deck is None:
        raise InputError(f"there is no example {name!r}; choose from {', '.join(examples)}")
    # A deck may come with a table, or with a folder of Wannier90's files.
    sources = [deck, *deck.parent.glob(f"{deck.stem}.csv"), *deck.parent.glob(deck.stem)]
    for source in sources:
        if os.path.lexists(source.name):
            raise InputError(f"{source.name} is already here; rename or delete it first")
    files = [file for source in sources for file in sorted(source.glob("*")) or [source]]
    copies = [file.relative_to(deck.parent) for file in files]
    try:
        for file, copy in zip(files, copies, strict=True):
            copy.parent.mkdir(exist_ok=True)
            copy.write_bytes(file.read_bytes())
    except OSError as error:
        for partial in filter(Path.is_file, copies):
            partial.unlink()
        for folder in {partial.parent for partial in copies} - {Path()}:
            with contextlib.suppress(OSError):
                folder.rmdir()
        raise InputError(f"cannot write {copy} here: {error.strerror}") from None
    written = " and ".join(source.name + "/" * source.is_dir() for source in sources)
    click.echo(f"Wrote {written}. Next: qttnegf run {deck.name}", err=True)

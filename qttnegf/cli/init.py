"""`qttnegf init`."""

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
    sources = [deck, *deck.parent.glob(f"{deck.stem}.csv")]
    for source in sources:
        if Path(source.name).exists():
            raise InputError(f"{source.name} is already here; rename or delete it first")
    try:
        for source in sources:
            Path(source.name).write_bytes(source.read_bytes())
    except OSError as error:
        for partial in sources:
            if Path(partial.name).is_file():
                Path(partial.name).unlink()
        raise InputError(f"cannot write {source.name} here: {error.strerror}") from None
    written = " and ".join(source.name for source in sources)
    click.echo(f"Wrote {written}. Next: qttnegf run {deck.name}", err=True)

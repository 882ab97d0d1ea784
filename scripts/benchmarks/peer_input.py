"""The input file that the examples of NESSi and H-NESSi read."""

from pathlib import Path


def write_input(folder: Path, parameters: dict[str, object]) -> Path:
    path = folder / "input"
    path.write_text("".join(f"__{name}= {value}\n" for name, value in parameters.items()))
    return path


def changed(numerics: dict, changes: dict[str, float]) -> dict:
    """A peer's numerical settings, with the user's changes to those that it has."""
    return {name: type(value)(changes.get(name, value)) for name, value in numerics.items()}

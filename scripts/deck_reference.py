"""Rewrite the tables of keys in docs/deck.md from the schema."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from qttnegf.deck import Deck
from qttnegf.deck.mistakes import shown

PAGE = Path(__file__).parents[1] / "docs" / "deck.md"
_BOUNDS = {"exclusiveMinimum": ">", "minimum": "≥", "exclusiveMaximum": "<", "maximum": "≤"}


def _values(node: dict[str, Any]) -> Iterator[str]:
    """The alternatives that a node of the JSON schema admits, in words."""
    for member in node.get("anyOf", node.get("oneOf", [])):
        yield from _values(member)
    if "$ref" in node:
        yield node["$ref"].rpartition("/")[2].lower()
    elif "enum" in node or "const" in node:
        yield from (f"`{shown(choice)}`" for choice in node.get("enum", [node.get("const")]))
    elif node.get("type") == "array":
        yield f"list, each {' or '.join(_values(node['items']))}"
    elif node.get("type", "null") != "null":
        bounds = [f"{sign} {node[key]:g}" for key, sign in _BOUNDS.items() if key in node]
        yield f"{node['type']} {' and '.join(bounds)}".strip()


def _rows(table: dict[str, Any]) -> Iterator[str]:
    yield "| key | values | default | meaning |\n|---|---|---|---|\n"
    for key, node in table["properties"].items():
        if "description" in node:
            default = "" if node.get("default") in (None, []) else f"`{shown(node['default'])}`"
            default = "required" if key in table.get("required", []) else default
            yield f"| `{key}` | {', '.join(_values(node))} | {default} | {node['description']} |\n"


def refreshed(page: str) -> str:
    """The page with a fresh table under the marker of each table of the schema."""
    for name, table in Deck.model_json_schema()["$defs"].items():
        marker = f"<!-- keys of {name} -->\n"
        before, found, after = page.partition(marker)
        if not found:
            raise SystemExit(f"{PAGE} needs a section with the line {marker}")
        page = before + marker + "".join(_rows(table)) + re.sub(r"\A(\|.*\n)*", "", after)
    return page


if __name__ == "__main__":
    PAGE.write_text(refreshed(PAGE.read_text(encoding="utf-8")), encoding="utf-8")

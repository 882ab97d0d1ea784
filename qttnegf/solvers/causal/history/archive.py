"""Rows of a two-time function that have left the window. They are only kept to be read."""

from dataclasses import dataclass

import numpy as np

from qttnegf.tt.tiles import lags, matrix

# So many blocks of about one height merge. More would take more room, and fewer more truncations.
_MERGED_AT_ONCE = 4
# The bonds of unlike stretches add up, such as those of the stages of a relaxation. These get rarer
# with time, so a block of more rows than this must not outgrow its start.
_ANYWHERE = 512
# The rows already carry the noise of their truncations as slabs, which must not count as signal.
_LOOSER = 1.5


@dataclass(frozen=True)
class Block:
    first: int
    height: int
    trains: list[matrix.Cores]
    """Those of `lags`, for each (point, component)."""


def with_block(blocks: list[Block], new: Block, weighting: np.ndarray, error: float) -> list[Block]:
    """Blocks merge as they age, so a steady state takes room as the logarithm of its length."""
    blocks, inverse = [*blocks, new], np.linalg.inv(weighting)
    while len(blocks) >= _MERGED_AT_ONCE:
        last = blocks[-_MERGED_AT_ONCE:]
        height = sum(block.height for block in last)
        uneven = last[0].height >= (_MERGED_AT_ONCE - 1) * last[-1].height
        gap = last[-1].first + last[-1].height - last[0].first > height
        if uneven or gap or height > max(_ANYWHERE, last[0].first):
            break
        trains = []
        for parts in zip(*(block.trains for block in last), strict=True):
            weighted = [matrix.with_transformed_tiles(part, weighting) for part in parts]
            merged = lags.merge(weighted, _LOOSER * error)
            trains.append(matrix.with_transformed_tiles(merged, inverse))
        blocks[-_MERGED_AT_ONCE:] = [Block(last[0].first, height, trains)]
    return blocks

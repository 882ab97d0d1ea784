"""A density that was meant to fill bands, but was rounded."""

from collections.abc import Iterator
from decimal import Decimal

from qttnegf.deck.schema import Deck
from qttnegf.deck.summary import sampled_momenta

# Nobody dopes by less than the first on purpose, and the second is the arithmetic's own rounding.
_FAINT_DOPING, _ROUNDING = 1e-4, 1e-14


def filling_warnings(deck: Deck) -> Iterator[str]:
    """In a cold gap, the few carriers that a rounding leaves pull μ to the edge of a band."""
    model = deck.model
    if model.density is None or model.size is None:
        return
    crystal = deck.crystal_model()
    full = round(model.density * crystal.orbitals)
    miss = abs(model.density - full / crystal.orbitals)
    # A density of two digits or more may be a fraction that was cut off after the last.
    last_digit = 10.0 ** int(Decimal(repr(model.density)).as_tuple().exponent)
    cut_off = last_digit <= 0.01 and miss < 0.9 * last_digit
    if not 0 < full < crystal.orbitals or miss < _ROUNDING or not (cut_off or miss < _FAINT_DOPING):
        return
    bands = crystal.bands(sampled_momenta(model.size))
    if bands[:, full].min() - bands[:, full - 1].max() > 1 / model.beta:
        yield (
            f"the density {model.density!r} just misses {full} full band(s), and the difference "
            f"of {miss:.1g} can move μ from the gap to a band's edge; for an insulator, set "
            f"model.electrons = {full * model.spins}"
        )

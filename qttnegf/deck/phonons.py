"""The [phonon] tables of a deck, each of which is one branch."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from qttnegf.deck.couplings import AnyCoupling, as_coupling, has_units
from qttnegf.deck.table import Frequency, PositiveFrequency, Table, mistake, plain_choice
from qttnegf.system.phonons import Branch


class PhononTable(Table):
    """A branch with one mode on each site, coupled to the site's charge."""

    kind: Literal["optical", "acoustic"] = Field(
        "optical", description="An optical branch couples with g, an acoustic one with g √Ω(q)."
    )
    frequency: PositiveFrequency | None = Field(
        None, description="Optical only, required: Ω at q = 0."
    )
    velocity: Annotated[Frequency, Field(ge=0)] = Field(
        0.0,
        description="Ω(q)² = frequency² + velocity² Σ_δ (1 − exp(iq·δ)), over nearest neighbours. "
        "It is a frequency: the speed of sound over the length of a bond.",
    )
    g: AnyCoupling = Field(description="The coupling of X = b + b† to the charge.")
    force: AnyCoupling = Field(0.0, description="Optical only: H gains force(t) Σ_i X_i.")

    @model_validator(mode="wrap")
    @classmethod
    def _acoustic_g_has_no_unit(cls, entries: Any, validated: Any) -> Any:
        """The units are gone once the keys are validated."""
        given = entries if isinstance(entries, dict) else {}
        if plain_choice(given.get("kind")) == "acoustic" and has_units(given.get("g")):
            raise mistake(
                "g", "on an acoustic branch g √Ω is the energy; give g in the model's units, bare"
            )
        return validated(entries)

    @model_validator(mode="after")
    def _suits_kind(self) -> Self:
        if self.kind == "optical":
            if self.frequency is None:
                raise mistake("frequency", 'an optical branch needs it; or set kind = "acoustic"')
        elif self.frequency is not None:
            raise mistake("frequency", "an acoustic branch starts from zero; give only velocity")
        elif not self.velocity:
            raise mistake("velocity", "an acoustic branch needs one above 0")
        elif as_coupling(self.force).largest:
            raise mistake("force", "it would only move the whole crystal; drive an optical branch")
        return self

    def build(self, factor: float = 1.0) -> Branch:
        """With this factor on g."""
        coupling, force = factor * as_coupling(self.g), as_coupling(self.force)
        return Branch(coupling, self.frequency or 0.0, self.velocity, force)

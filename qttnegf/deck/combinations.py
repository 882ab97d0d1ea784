"""Checks that the approximation, the order and the solver of a deck suit its model."""

from typing import TYPE_CHECKING

from qttnegf.approximations import approximations, model_of, plug_in_source
from qttnegf.deck.strong_coupling import check_strong_coupling
from qttnegf.deck.table import mistake
from qttnegf.errors import InputError

if TYPE_CHECKING:
    from qttnegf.deck.schema import Deck

MOST_BRANCHES = 16  # they are the rows of one matrix, whose products cost the cube of their number


def check_combinations(deck: "Deck") -> None:
    """Raise the first combination that has no meaning, with its reason."""
    if deck.model.approximation == "nca":
        check_strong_coupling(deck)
    _check_nonlocal_coupling(deck)
    _check_phonons(deck)
    if deck.model.double_counting:
        _check_double_counting(deck)
    if deck.order:
        _check_order(deck)
    if plug_in_source(deck.model.approximation):
        model_of(deck.problem())  # this tries its diagrams out
    if deck.solver.method == "global" and (feature := _beyond_the_global_solver(deck)):
        remedy = f'the global solver does not take {feature}; use method = "causal"'
        raise mistake("solver.method", remedy)


def _check_nonlocal_coupling(deck: "Deck") -> None:
    model, name = deck.model, deck.model.approximation
    if model.V is None:
        return
    takes, pairs = approximations()[name].takes_v, deck.crystal_model().pairs
    if takes == "no":
        raise mistake("model.V", f'"{name}" has only the on-site U; use approximation = "rpa"')
    if takes == "in a cell" and not (pairs.within_a_cell or model.local):
        raise mistake(
            "model.V",
            f'"{name}" takes V only inside a cell, and these pairs leave it; use "rpa", or list '
            "crystal.pairs with cell 0, or set local = true to leave V to the Hartree-Fock term",
        )
    if model.spins == 1 and model.local and name != "hartree-fock":
        raise mistake(
            "model.local",
            "spinless fermions have no interaction on one site, and so no local diagrams; "
            'remove this key, or use approximation = "hartree-fock"',
        )


def _check_phonons(deck: "Deck") -> None:
    model, branches = deck.model, deck.phonon
    for key in ("g", "phonon_frequency") if model.kind == "holstein" else ():
        if branches and getattr(model, key) is not None:
            raise mistake(f"model.{key}", "this is the short form of [phonon]; give only one")
        if not branches and getattr(model, key) is None:
            raise mistake(f"model.{key}", "a holstein model needs it, or a [phonon]")
    if len(branches) > MOST_BRANCHES:
        raise mistake("phonon", f"there are {len(branches)} branches; the limit is {MOST_BRANCHES}")
    for number, branch in enumerate(branches):
        remedy = "; use an optical branch without it"
        if branch.velocity and model.lattice == "bethe":
            reason = "the Bethe lattice has no momenta, and so no dispersion"
            raise mistake(f"phonon.{number}.velocity", reason + remedy)
        if branch.velocity and model.local:
            reason = "with local = true a phonon stays on its site, and has no dispersion"
            raise mistake(f"phonon.{number}.velocity", reason + remedy)
    beyond_one = len(branches) > 1 or any(branch.kind == "acoustic" for branch in branches)
    if beyond_one and model.kind == "holstein" and plug_in_source(model.approximation):
        raise mistake(
            "model.approximation",
            'a holstein theory of your own takes one optical branch; use "migdal"',
        )


def _check_double_counting(deck: "Deck") -> None:
    key = "model.double_counting"
    if deck.model.kind != "hubbard":
        raise mistake(key, "it takes off the mean field of U and V, which this model lacks")
    if deck.order:
        raise mistake(key, "it would take off the order's own gap too; remove it, or [order]")


def _check_order(deck: "Deck") -> None:
    problem, theories = deck.problem(), approximations()
    if not theories[problem.approximation].takes_order:
        fitting = [n for n, t in theories.items() if t.takes_order and t.kind == problem.kind]
        raise mistake(
            "order.kind",
            f'"{problem.approximation}" is written for the symmetric state, and takes no order; '
            "use approximation = " + " or ".join(f'"{name}"' for name in fitting),
        )
    try:
        order = problem.flavours.order
    except InputError as reason:
        raise mistake("order.kind", f"this model cannot hold that order: {reason}") from None
    assert order
    if order.stagger is not None and not problem.bethe and (order.stagger * problem.size % 2).any():
        raise mistake(
            "model.size",
            f"{problem.order} order alternates from cell to cell, and does not fit an odd length; "
            "use even ones",
        )


def _beyond_the_global_solver(deck: "Deck") -> str | None:
    """It takes one flavour, one boson, and a mean field that is a phase known in advance."""
    problem = deck.problem()
    features = {
        "t_max = 0": not deck.solver.t_max,
        "an order": problem.order,
        "several orbitals": problem.crystal.orbitals > 1,
        "dipoles": problem.crystal.dipoles,
        "the Bethe lattice": problem.bethe,
        "a local self-energy": problem.local,
        "a bath": problem.baths,
        "V": problem.nonlocal_coupling,
        "phonons beside U": problem.kind == "hubbard" and problem.branches,
        "several branches of phonons": len(problem.branches) > 1,
        "a phonon's dispersion": any(branch.velocity for branch in problem.branches),
        "a force on a phonon": problem.forces,
        "a density in place of mu": problem.density,
    }
    for feature, present in features.items():
        if present:
            return feature
    diagrams = model_of(problem).diagrams
    one_boson = len(diagrams) == 1 == len(diagrams[0].bosons) and not diagrams[0].local
    if not one_boson or diagrams[0].polarization_kind == "pair":
        return f'approximation = "{problem.approximation}"'
    return None

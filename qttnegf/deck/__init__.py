"""Decks: their schema, their files and their sweeps."""

from qttnegf.deck.load import deck_from_dict, load_deck, stored_deck
from qttnegf.deck.schema import Deck
from qttnegf.deck.sweep import Sweep, load_sweep

__all__ = ["Deck", "Sweep", "deck_from_dict", "load_deck", "load_sweep", "stored_deck"]

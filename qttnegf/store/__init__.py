"""Runs on disk: checkpoints in HDF5, their manifest, and the folders of sweeps."""

from qttnegf.store.reader import StoredRun, open_run
from qttnegf.store.sweeps import SweepPoint, is_sweep, open_sweep

__all__ = ["StoredRun", "SweepPoint", "is_sweep", "open_run", "open_sweep"]

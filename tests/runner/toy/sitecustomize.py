"""With this folder on PYTHONPATH, every `qttnegf` process runs a toy in place of the solvers.

The toy takes one step per unit of t_max. Each step depends on all points and on the step before,
so any state that is lost or mixed up shows in the result. TOY holds options as JSON.
"""

import contextlib
import importlib
import json
import os
import signal
import sys
import time

from qttnegf import errors, solvers

OPTIONS = json.loads(os.environ.get("TOY", "{}"))
POINTS = 5


class Toy:
    def __init__(self, deck, ranks):
        import numpy as np

        self.deck, self.ranks, self.step = deck, ranks, 0
        first = np.linspace(0, deck.model.beta, OPTIONS.get("values", 8))
        self.history = {int(p): [first + p] for p in ranks.deal(POINTS)[ranks.rank]}

    def restore(self, stored):
        self.step = int(stored.shared["step"])
        self.history = stored.read("history", self.history)

    def steps(self):
        import numpy as np

        from qttnegf.solvers.base import Progress

        if OPTIONS.get("greet"):
            yield Progress(self.step / self.deck.solver.t_max, "the toy begins")
        while self.step < self.deck.solver.t_max:
            self.misbehave()
            if self.step == OPTIONS.get("warn_at"):
                yield Progress(self.step / self.deck.solver.t_max, "Warning: the toy is uneasy")
            peak = self.ranks.max(max([own[-1][-1] for own in self.history.values()], default=-9))
            for own in self.history.values():
                own.append(np.sin(own[-1] + peak))
            self.step += 1
            time.sleep(OPTIONS.get("pause", 0))
            yield Progress(self.step / self.deck.solver.t_max, f"step {self.step}")

    def snapshot(self):
        import numpy as np

        from qttnegf.store.snapshot import Snapshot

        if self.step == OPTIONS.get("freeze_in_checkpoint") and self.ranks.rank:
            os.kill(os.getpid(), signal.SIGSTOP)
        return Snapshot({"step": np.array(self.step)}, {"history": self.history})

    def misbehave(self):
        if self.step != OPTIONS.get("at") or self.ranks.rank not in OPTIONS.get("on", range(9)):
            return
        if OPTIONS.get("beta", self.deck.model.beta) != self.deck.model.beta:
            return
        if OPTIONS["do"] == "move":  # as if this host had lost its mount
            return os.chdir("elsewhere")
        if OPTIONS["do"] == "die":
            os.kill(os.getpid(), signal.SIGKILL)
        if OPTIONS["do"] == "freeze":  # the other ranks then wait inside MPI
            print("freezing", flush=True, file=sys.stderr)
            os.kill(os.getpid(), signal.SIGSTOP)
        if OPTIONS["do"] == "hang":
            print("hanging", flush=True, file=sys.stderr)
            time.sleep(60)
        raise getattr(errors, OPTIONS["do"], ZeroDivisionError)("the toy broke")


class Method:
    create = Toy

    @staticmethod
    def estimate(deck, ranks):
        from qttnegf.solvers.base import Estimate

        return Estimate(POINTS, deck.solver.t_max, OPTIONS.get("memory", 1e8))


if OPTIONS.get("preload"):  # so that slow imports do not count against a short limit of time
    importlib.import_module("qttnegf.runner.sweep")
if "lag" in OPTIONS:
    with contextlib.suppress(ImportError):
        importlib.import_module("qttnegf.store.sharing").LAG_SECONDS = OPTIONS["lag"]
solvers.method = lambda name: Method

"""Second Born: Σ = iG UPU, which is GW without screening."""

from qttnegf.diagrams.gw import GW


class SecondBorn(GW):
    name = "second-born"
    boson = "bubble"

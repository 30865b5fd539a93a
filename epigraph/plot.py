"""Pictures. Each is a matplotlib Figure, which a notebook shows and `savefig` writes."""

from epigraph.plots.curves import policies
from epigraph.plots.network import network
from epigraph.plots.posterior import curve, risk, timeline

__all__ = ["curve", "network", "policies", "risk", "timeline"]

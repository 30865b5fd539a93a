"""Pictures. Each is a matplotlib Figure, which a notebook shows and `savefig` writes."""

from epigraph.plots.checks import predictive
from epigraph.plots.curves import policies
from epigraph.plots.network import network
from epigraph.plots.posterior import curve, risk, timeline
from epigraph.plots.summary import reproduction, tree

__all__ = ["curve", "network", "policies", "predictive", "reproduction", "risk", "timeline", "tree"]

"""Simulated populations, which make the truth and never see inference."""

from epigraph.worlds.covasim import Covasim
from epigraph.worlds.geometric import Geometric
from epigraph.worlds.moving import Moving
from epigraph.worlds.openabm import OpenABM
from epigraph.worlds.openabm_files import read_openabm
from epigraph.worlds.sapsr import Sapsr
from epigraph.worlds.world import World

__all__ = ["Covasim", "Geometric", "Moving", "OpenABM", "Sapsr", "World", "read_openabm"]

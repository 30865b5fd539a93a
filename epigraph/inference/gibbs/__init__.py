"""Gibbs sampling of whole trajectories, with block moves and tempered transitions."""

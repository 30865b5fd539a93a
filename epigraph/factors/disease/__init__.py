"""One person's infection: stages and durations, the presets, and the courses and trajectories
that they make over a horizon."""

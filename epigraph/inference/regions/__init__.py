"""Close-knit groups: finding them, and holding weighted draws of their whole epidemic.

Nothing here runs BP or Gibbs. `auto` passes BP's messages between regions, and Gibbs takes their
proposals for its block moves.
"""

"""The true posterior of each connected part, by enumeration or by forward-backward."""

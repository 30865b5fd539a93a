"""The zip that holds each stored format, and files that are replaced whole or not at all."""

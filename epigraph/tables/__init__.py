"""Labelled tables, ids and dates, with errors that name the row. It knows no epidemiology.

It offers `Table`, `Calendar`, `Horizon`, `People`, `By`, and the `Row` that users' functions see.
"""

"""A replication package: a study's monthly series and tables as a zip of plain text.

A package comes from a stranger. So it is only ever read into memory, within a limit of size, and
holds nothing but CSV, JSON and text.
"""

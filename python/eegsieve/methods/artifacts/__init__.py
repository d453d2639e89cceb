"""The artifact remover of the `auto` recipe; docs/artifacts.md explains it.

These functions see one block of a recording. The engine takes them through all.
"""

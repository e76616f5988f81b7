"""Searches and results as plain data, for saving and for sending to other processes.

A state holds built-in types and NumPy arrays under fixed keys, and none of
this package's classes. docs/development.md has the rules for changing one.
"""

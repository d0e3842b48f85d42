"""Estimators of smoothness: arrays in, one record per curve out.

To add one, write a module that defines a `Method`, and list that in `table.py`.
"""

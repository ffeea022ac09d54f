"""Planners' tables: CSV files, workbooks and DataFrames, in and out."""

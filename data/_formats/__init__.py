"""Bytes to rows of cells: text, workbooks, Parquet and archives."""

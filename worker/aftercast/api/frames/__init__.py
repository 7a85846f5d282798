"""Data frames in and out. All but `tables` import pandas."""

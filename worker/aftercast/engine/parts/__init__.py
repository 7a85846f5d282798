"""The parts of a series: what each keeps, and how it learns. `state/part_list.py` lists them."""

"""What compiled code stands on: kernels, pointers, specs, and small numerical helpers.

Every model and rule is compiled on its own and called through its address. So the engine is compiled once
for all profiles, and a kind that no profile names is never compiled or loaded. `checked.py` runs the same
code as plain Python, with bounds.
"""

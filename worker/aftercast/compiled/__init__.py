"""What compiled code stands on: kernels, pointers, and the records that tie models and rules to the engine.

Every model and rule is compiled on its own and called through its address. So the engine is compiled once
for all profiles, and a kind that no profile names is never compiled or loaded.
"""

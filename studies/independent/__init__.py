"""Prices by methods that share no code with the solver, to check it against.

Times are in years from now, rates and yields are continuously compounded, and `right` is "put" or "call".
"""

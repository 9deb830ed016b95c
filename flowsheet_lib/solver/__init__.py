"""Pyomo expressions -> exact derivatives -> IPOPT."""

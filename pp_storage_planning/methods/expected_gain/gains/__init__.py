"""The five gains, one to a module. Each is a present value, measured against the base case.

Their formulas share the symbols of `discounting` (λ, Y, w_y, W) and `mean_days` (t, H_t, π_t, d).
"""

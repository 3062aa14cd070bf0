"""The relaxed optimal power flow of `relaxed_opf`. It states no equation of a grid or a battery.

reading         what a net means to `runopp`, and the checked input
elements        the variables of what is dispatched
formulation     the choice of one of the power flows in `formulations`
model           joins those two by the demand at each node
costs           the default objective
tables          expressions and results under the user's labels
problem         checks the user's objective and constraints, and solves
ac_check        compares a solution with the AC power flow of its setpoints
infeasibility   says what is in the way of a problem without a solution
"""

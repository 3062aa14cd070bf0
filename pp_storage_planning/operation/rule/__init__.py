"""The rule by which batteries run without foresight. docs/control.md describes it for users.

batteries       what they can do in one step
settings        the targets and bands by month and hour, and the clock
trading         those and the published prices into the charge that is wanted at each step
limit_keeping   the powers nearest to wanted ones that keep the limits in AC, which it finds
                with `linear_model` and `power_choice`
step_rule       the rule at one step: first what the grid needs, then what the batteries want
charge, run     the rule at all steps of a horizon, with the net's tap controllers
live            the rule at one step after another, for `StorageController`
reserves        what the grid will need of each battery, and the settings that keep it free
fitting         the settings for a study
operator        runs in the form that the assessment takes, with the `causes` of a failure
"""

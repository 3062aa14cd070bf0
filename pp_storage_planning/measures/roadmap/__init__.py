"""What to build in which year, as load and generation grow.

The modules, each building on those before:

    growing_study   the study in each year of the horizon
    needs           what the grid as it is lacks in each year
    solutions       what a sequence of measures would build for a single year
    purchases       what a solution lacks in some year, and what buying that costs
    staging         the cheapest order of solutions over the years
    effort          how much searching a study of some size gets
    approaches      the sequences of measures that are worth solving
    strategies      chooses the years to solve, and checks each year of a strategy in AC
    tables          a strategy's actions and costs, as the user gets them
"""

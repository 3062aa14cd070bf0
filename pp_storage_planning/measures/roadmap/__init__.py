"""What to build in which year, as load and generation grow.

growing_study   the study in each year of the horizon
needs           what the grid as it is lacks in each year
solutions       what the measures would build for single years
staging         the cheapest order of those over the years, and what it buys when
strategies      chooses the years to solve, and checks each year of a strategy in AC
tables          a strategy's actions and costs, as the user gets them
"""

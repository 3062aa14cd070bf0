"""AC power flow and its sensitivities, for many steps at once. Nothing here knows pandapower."""

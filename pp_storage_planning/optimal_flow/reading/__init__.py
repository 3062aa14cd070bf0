"""Reads what a net means to `runopp`, and checks the input of an optimal power flow."""

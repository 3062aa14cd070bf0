"""The only code that knows pandapower's insides: conversion, power flow, sensitivities and write-back."""

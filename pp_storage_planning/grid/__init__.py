"""The only code that knows pandapower's insides: conversion, tap control and write-back."""

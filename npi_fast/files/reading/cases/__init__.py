"""The cases that a sheet holds for `npi bounds` and `npi min-tests`."""

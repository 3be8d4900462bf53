"""The least number of steps along a line of cases that meets a target."""

"""Reading sheets of lifetimes: times to failure, and the right-censored times of survivors."""

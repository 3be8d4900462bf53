"""Reading users' files: sheets of cases, test records and lifetimes, and files of systems."""

"""The status page, and the reports that are made of the same parts."""

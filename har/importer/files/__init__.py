"""From files of any format to tables. Start at `opening`."""
